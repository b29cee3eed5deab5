"""NumPy's .npy and .npz. Headers are read before any data, and nothing is unpickled."""

import io
import math
import os
import zipfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from afrelay.files.contents import NUMBER_BYTES, Refused, SizeLimit, Variable, damaged

HEADER_BYTES = 2**14  # NumPy accepts no longer header, but reads all that one states before it says so


def list_npy(stream: BinaryIO) -> dict[str, Variable]:
    """The file's one array, under the name that `numpy.savez` gives to an array without one."""
    return {"arr_0": _variable(lambda: nullcontext(stream), os.fstat(stream.fileno()).st_size)}


def list_npz(archive: zipfile.ZipFile) -> dict[str, Variable]:
    if any(member.flag_bits & 1 and member.filename.endswith(".npy") for member in archive.infolist()):
        raise Refused("the zip archive is encrypted. Unpack it first")
    return {
        member.filename.removesuffix(".npy"): _variable(partial(archive.open, member), member.file_size)
        for member in archive.infolist()
        if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/")
    }


def _variable(reopen: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Variable:
    with reopen() as stream:
        head = io.BytesIO(stream.read(HEADER_BYTES))
    read_header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(head)
    stored = size - head.tell()

    def read(limit: SizeLimit, fields: Sequence[str]) -> np.ndarray:
        if dtype.hasobject:
            raise Refused(
                "expected an array of numbers, found pickled Python objects, which are never loaded because "
                "they can run code. Save arrays of different shapes as separate variables of a .npz"
            )
        limit.count(shape, max(dtype.itemsize, NUMBER_BYTES))
        needed = math.prod(shape) * dtype.itemsize
        if stored < needed:
            raise damaged(f"expected {needed} bytes of data, found {stored}")
        with reopen() as stream:
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)

    return Variable(dtype.name, shape, read)
