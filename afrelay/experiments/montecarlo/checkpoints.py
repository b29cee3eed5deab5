"""The finished chunks of a Monte Carlo run, on disk."""

import json
import shutil
from pathlib import Path

import numpy as np

from afrelay.support.atomic import atomic_write

Arrays = dict[str, np.ndarray]

# A file of this name in the checkpoints folder says that the run is one step of a longer job, which will
# remove the chunks itself.
KEEP = "keep-finished-runs"


class Checkpoints:
    """One .npz file for each chunk, in a subfolder named by the run's fingerprint."""

    def __init__(self, parent: Path, fingerprint: str) -> None:
        self.folder = parent / fingerprint
        self.folder.mkdir(parents=True, exist_ok=True)  # so that an unwritable one fails before the work

    def save(self, indices: range, arrays: Arrays) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)  # the same run in another process may have finished
        header = json.dumps({"chunk": self._identity(indices), "names": list(arrays)})
        masks = {
            f"mask_{position}": np.ma.getmaskarray(array)
            for position, array in enumerate(arrays.values())
            if np.ma.isMaskedArray(array)
        }
        with atomic_write(self._path(indices)) as file:
            np.savez(file, *arrays.values(), header=header, allow_pickle=False, **masks)

    def load(self, indices: range) -> Arrays | None:
        """The chunk, or None if it is absent or damaged."""
        try:
            with self._path(indices).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(stored["header"].item())
                if stored.zip.testzip() is not None or header["chunk"] != self._identity(indices):
                    return None
                return {name: _array(stored, position) for position, name in enumerate(header["names"])}
        except Exception:  # damage surfaces as almost any kind of error, and the cure is always the same
            return None

    def finish(self) -> None:
        if not (self.folder.parent / KEEP).exists():
            shutil.rmtree(self.folder, ignore_errors=True)

    def _identity(self, indices: range) -> list[str | int]:
        return [self.folder.name, indices.start, indices.stop]

    def _path(self, indices: range) -> Path:
        return self.folder / f"{indices.start}-{indices.stop}.npz"


def _array(stored: np.lib.npyio.NpzFile, position: int) -> np.ndarray:
    array, mask = stored[f"arr_{position}"], stored.get(f"mask_{position}")
    return array if mask is None else np.ma.array(array, mask=mask)
