"""The output folder: one command at a time, work in a hidden subfolder, and files replaced whole."""

import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from afrelay.command import CommandError, KernelDiedError
from afrelay.experiments.montecarlo.checkpoints import KEEP
from afrelay.support.atomic import atomic_write

_HIDDEN = ".afrelay"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._hidden = path.resolve() / _HIDDEN
        self._used: list[Path] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        """Have the folder to ourselves, and if the block succeeds, remove the work that it kept."""
        with _locked(self._hidden / "lock"):
            shutil.rmtree(self._hidden / "staging", ignore_errors=True)
            try:
                yield
            except (KeyboardInterrupt, KernelDiedError) as stop:
                if any(map(_holds_chunks, self._used)):
                    stop.add_note("Finished chunks are kept: run the same command again to resume.")
                raise
            empty = [run for run in self._hidden.glob("chunks/*") if not _holds_chunks(run)]
            for folder in [*self._used, *empty, self._hidden / "staging"]:
                shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                (self._hidden / "chunks").rmdir()
            if (self._hidden / "chunks").exists():
                print(f"An unfinished run remains in {self.path / _HIDDEN}: resume it, or delete that.")

    def staging(self) -> Path:
        """An empty folder, with a new name in case a killed command's kernel is still writing to the last."""
        (self._hidden / "staging").mkdir(exist_ok=True)
        return Path(tempfile.mkdtemp(dir=self._hidden / "staging"))

    def checkpoints(self, stem: str, settings: Mapping[str, Any]) -> Path:
        """A notebook's folder for these settings alone, so that a quick run spares a long one's work."""
        digest = hashlib.sha256(ascii(sorted(settings.items())).encode()).hexdigest()[:12]
        folder = self._hidden / "chunks" / f"{stem}-{digest}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / KEEP).touch()
        self._used.append(folder)
        return folder

    def publish(self, files: Mapping[str, Path | bytes]) -> None:
        """Write every file in full before any takes its place."""
        with ExitStack() as drafts:
            for name, content in files.items():
                target = self.path / name
                if target.is_dir():
                    raise CommandError(f"cannot write {target}: it is a folder")
                target.parent.mkdir(parents=True, exist_ok=True)
                draft = drafts.enter_context(atomic_write(target))
                draft.write(content if isinstance(content, bytes) else content.read_bytes())
                draft.flush()


def contents(folder: Path) -> dict[str, Path]:
    return {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}


def _holds_chunks(folder: Path) -> bool:
    return any(folder.rglob("*.npz"))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The operating system's lock, which ends with the process however that ends."""
    file = _try_lock(path)
    if file is None:
        print(f"Waiting for another command that is writing to {path.parents[1]}", file=sys.stderr)
    while file is None:
        time.sleep(0.2)
        file = _try_lock(path)
    with file:
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()


def _try_lock(path: Path) -> IO[bytes] | None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack, suppress(FileNotFoundError):
        file = stack.enter_context(path.open("ab"))
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):  # it is held
            return None
        except OSError:  # file systems without locks answer with many different codes
            advice = "Going on unlocked: run no other command on that folder until this one ends"
            print(f"Warning: the file system of {path.parents[1]} has no locks. {advice}.", file=sys.stderr)
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):  # its last holder may have just removed it
            stack.pop_all()
            return file
    return None


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
