"""record.json: the seed, parameters, versions and processor that made each figure."""

import json
import platform
import re
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import afrelay
from afrelay.command import CommandError
from afrelay.command.catalog import in_natural_order

FILE = "record.json"
_FORMAT = 1
_LIBRARIES = ["numpy", "scipy", "matplotlib", "joblib", "papermill"]
_PRIVATE = ("out", "checkpoints", "scheduler")  # paths and host names

Entry = dict[str, Any]


def read(path: Path) -> dict[str, Entry]:
    """Each notebook's entry, or none if there is no such file."""
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_text("utf-8-sig"))
        if record["format"] > _FORMAT:
            raise CommandError(
                f"{path} is from a newer afrelay: upgrade, or choose another folder with --out"
            )
        if not all(isinstance(each["parameters"], dict) for each in record["figures"].values()):
            raise TypeError
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CommandError(f"{path} is not afrelay's record of figures. Mend it, or move it away.") from error
    return record["figures"]


def entry(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Entry:
    parameters = {name: given.get(name, default) for name, default in defaults.items()}
    public = {name: value for name, value in parameters.items() if name not in _PRIVATE}
    versions = {"afrelay": afrelay.__version__, "python": platform.python_version()}
    return {
        "seed": parameters.get("seed"),
        "parameters": json.loads(json.dumps(public, default=repr), parse_constant=str),  # strict JSON
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "processor": "Dask cluster" if parameters.get("scheduler") else _processor(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def encoded(entries: Mapping[str, Entry]) -> bytes:
    figures = {stem: entries[stem] for stem in sorted(entries, key=in_natural_order)}
    return (json.dumps({"format": _FORMAT, "figures": figures}, indent=2) + "\n").encode()


def _processor() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
        if model := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return model[1]
    return platform.processor() or platform.machine()
