"""The check that an extra is installed, with the standard library alone."""

from importlib.util import find_spec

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
