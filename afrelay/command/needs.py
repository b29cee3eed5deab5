"""Checks that a run can start: the extras are installed, and the cluster answers."""

import socket
from importlib.util import find_spec
from urllib.parse import urlsplit

from afrelay.command import CommandError

_EXTRAS = {
    "notebooks": ["cloudpickle", "ipykernel", "joblib", "matplotlib", "papermill", "threadpoolctl", "tqdm"],
    "cluster": ["distributed"],
}


def require(extra: str, purpose: str) -> None:
    if missing := [module for module in _EXTRAS[extra] if find_spec(module) is None]:
        raise CommandError(
            f"{purpose} needs afrelay[{extra}] (missing: {', '.join(missing)}).\n"
            "Install it from where you got afrelay, with one of:\n"
            f'  python -m pip install ".[{extra}]"                    in a checkout\n'
            f'  python -m pip install "WHEEL[{extra}]"                from a wheel file\n'
            f'  python -m pip install "afrelay[{extra}] @ git+URL"    from a git repository'
        )


def require_scheduler(address: object) -> None:
    if address is None:
        return
    require("cluster", "a scheduler")
    try:
        parts = urlsplit(str(address) if "://" in str(address) else f"tcp://{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise CommandError(f"scheduler must be an address such as tcp://127.0.0.1:8786, not {address!r}")
    if parts.scheme in ("tcp", "tls"):
        try:
            socket.create_connection((host, port), timeout=5).close()
        except (OSError, UnicodeError) as error:
            raise CommandError(f"no Dask scheduler answers at {address}: {error}") from error
