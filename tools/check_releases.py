"""Run each release's notebooks and the examples of its docs on today's code. It needs the git history."""

import argparse
import ast
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASES = {"0.1.0": "4eab732", "0.2.0": "4eb3fd0", "0.3.0": "b6afe31", "0.4.0": "7762201"}
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SOURCE_LINK = re.compile(r"\[`(\w+)`\]\(\.\./(afrelay/[\w/]+)\.py\)")


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", ROOT, *arguments], encoding="utf-8")


def programs(commit: str) -> Iterator[tuple[str, str]]:
    """Each file's path and its Python: a page's examples, or a notebook's cells and then its solutions."""
    for path in git("ls-tree", "-r", "--name-only", commit, "README.md", "docs", "notebooks").splitlines():
        if path.endswith(".md"):
            parts = EXAMPLE.findall(text := git("show", f"{commit}:{path}"))
            if path == "docs/api.md":  # each name, from the file that the page links it to
                links = [(name, file) for name, file in SOURCE_LINK.findall(text) if Path(file).name != name]
                parts += [f"from {file.replace('/', '.')} import {name}" for name, file in links]
        elif path.endswith(".ipynb"):
            cells = json.loads(git("show", f"{commit}:{path}"))["cells"]
            parts = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
            text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
            parts += EXAMPLE.findall(text) if "derivations" in path else []
        else:
            continue
        if parts:
            yield path, "\n".join(parts)


def missing_names(program: str) -> str:
    """What fails among a program's imports from afrelay, and the attributes that it reads from those."""
    tree, names, errors = ast.parse(program), {}, set()
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom))
    for line in map(ast.unparse, imports):
        if re.match(r"(from|import) afrelay\b", line):
            try:
                exec(line, names)
            except ImportError as error:
                errors.add(str(error))
    for node in ast.walk(tree):
        dotted = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
        if re.fullmatch(r"[\w.]+", dotted) and dotted.partition(".")[0] in names:
            try:
                eval(dotted, names)
            except AttributeError as error:
                errors.add(str(error))
    return "\n".join(sorted(errors))


def failure(program: str) -> str:
    """The end of the traceback, if the program fails in a new process and an empty folder."""
    settings = {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "released.py").write_text(program, "utf-8")
        command = [sys.executable, "released.py"]
        done = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True)
    last_lines = "\n".join(done.stderr.splitlines()[-6:])
    return f"{last_lines}\nexit status {done.returncode}" if done.returncode else ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="*", help="only those with one of these in 'RELEASE:PATH' (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="only resolve the names that they use")
    arguments = parser.parse_args()
    sys.path.insert(0, str(ROOT))
    errors: dict[str, str] = {}  # by program, so that one which a release left unchanged runs once
    for release, commit in RELEASES.items():
        for path, program in programs(commit):
            label = f"{release}:{path}"
            if program not in errors and any(word in label for word in arguments.words or [""]):
                errors[program] = missing_names(program) if arguments.quick else failure(program)
                print(f"FAILED {label}\n{errors[program]}" if errors[program] else f"ok {label}", flush=True)
    failed = sum(map(bool, errors.values()))
    print(f"{failed} of {len(errors)} programs failed.")
    return int(failed > 0 or not errors)


if __name__ == "__main__":
    sys.exit(main())
