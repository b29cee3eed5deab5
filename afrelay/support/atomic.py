"""Writing a file so that a reader, or a power cut, finds the old content or the new, never a part."""

import csv
import io
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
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


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """A table as UTF-8, with numbers to ten digits."""
    text = io.StringIO()
    cells = ([f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue().encode()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with atomic_write(path) as file:
        file.write(csv_bytes(header, rows))
