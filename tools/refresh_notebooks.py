"""Execute notebooks in place at their default size, so that their stored outputs are today's."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from afrelay.support.atomic import atomic_write


def refresh(path: Path) -> None:
    """Store outputs, and nothing about the machine or the time."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(path.parent)}}
    NotebookClient(notebook, record_timing=False, coalesce_streams=True, resources=resources).execute()
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    with atomic_write(path) as file:
        file.write((nbformat.writes(notebook) + "\n").encode())


if __name__ == "__main__":
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share/jupyter"))
    os.environ["AFRELAY_PROGRESS"] = "0"
    os.environ.pop("MPLBACKEND", None)
    everything = sorted(p for p in Path("notebooks").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)
    for name in sys.argv[1:] or everything:
        print(name, flush=True)
        refresh(Path(name))
