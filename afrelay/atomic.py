"""Writing a file so that a reader, or a power cut, finds the old content or the new, never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` when the block ends, and is discarded if the block raises.

    The folder must exist. A file that is replaced keeps its permissions, and a symbolic link stays a link.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".afrelay-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x+b") as file:
            with suppress(OSError):  # nothing to replace, or a file system without permissions
                draft.chmod(target.stat().st_mode & 0o777)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):  # name the caller's file, not ours
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Make a rename durable, on systems that can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
