"""MAT-files of versions 4 to 7, decoded by SciPy one variable at a time."""

import io
import mmap
import os
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from afrelay.files import mat_elements
from afrelay.files.contents import MATLAB_OBJECT, Shape, SizeLimit, Value, Variable, cell_array, damaged

HEADER_BYTES = 1024  # more than an array's flags, shape and name can take


def list_mat4(stream: BinaryIO) -> dict[str, Variable]:
    from scipy.io import whosmat

    def read(name: str, shape: Shape, limit: SizeLimit, fields: Sequence[str]) -> Value:
        limit.count(shape)
        return _load(stream, name)

    return {name: Variable(kind, shape, partial(read, name, shape)) for name, shape, kind in whosmat(stream)}


def list_mat5(stream: BinaryIO) -> dict[str, Variable]:
    head = stream.read(128)
    order = "<" if head.endswith(b"IM") else ">"
    file_size = os.fstat(stream.fileno()).st_size
    variables, end = {}, len(head)
    while end < file_size:
        start = stream.seek(end)
        end = _variable_end(stream, start, file_size, order)
        if end > file_size:
            raise damaged(f"expected at least {end} bytes, found {file_size}")
        name, variable = _variable(stream, start, head, order)
        if name:  # MATLAB keeps the insides of its objects in a variable without a name
            variables[name] = variable
    return variables


def _variable_end(stream: BinaryIO, start: int, file_size: int, order: str) -> int:
    """The end that the variable's tag states, if the file ends or an array starts there. Else its real end."""
    code, size = struct.unpack(order + "II", stream.read(8))
    end = stream.seek(start + 8 + size)
    following = stream.read(16)
    array_start = struct.pack(order + "3I", mat_elements.MATRIX, mat_elements.UINT32, 8)
    if code != mat_elements.MATRIX or end == file_size or following[:4] + following[8:] == array_start:
        return end
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data, suppress(struct.error):
        end = min(end, mat_elements.array_end(data, start, order))
    return end


def _variable(stream: BinaryIO, start: int, head: bytes, order: str) -> tuple[str, Variable]:
    front = _unpacked(stream, start, order, HEADER_BYTES)
    code, size = struct.unpack_from(order + "II", front)
    if code != mat_elements.MATRIX:
        raise damaged(f"expected a variable at byte {start}")
    header = mat_elements.read_header(mat_elements.elements(front[8:], order), order)

    def read(limit: SizeLimit, fields: Sequence[str]) -> Value:
        if header.kind not in mat_elements.CLASS_NAMES:
            return MATLAB_OBJECT
        mat_elements.count_entries(header, SizeLimit(limit.max_bytes))
        limit.check(size - HEADER_BYTES, "stored data")
        data = _unpacked(stream, start, order, 8 + size, whole=True)
        data = head + mat_elements.for_scipy(memoryview(data)[8:], order, limit, fields)
        return _load(io.BytesIO(data), "value")

    return header.name, Variable(mat_elements.CLASS_NAMES.get(header.kind, "object"), header.shape, read)


def _unpacked(stream: BinaryIO, start: int, order: str, count: int, whole: bool = False) -> bytes:
    """The first `count` bytes of the variable at `start`. With `whole`, it must end there."""
    stream.seek(start)
    code, left = struct.unpack(order + "II", stream.read(8))
    if code != mat_elements.COMPRESSED:
        stream.seek(start)
        return stream.read(min(count, 8 + left))
    inflater, pieces = zlib.decompressobj(), []
    room = count + 1  # one byte more takes zlib on to the checksum
    while room and (block := stream.read(min(left, 2**16))):
        pieces.append(inflater.decompress(block, room))
        left, room = left - len(block), room - len(pieces[-1])
    if whole and not room:
        raise damaged("a compressed variable is longer than its header states")
    return b"".join(pieces)


def _load(stream: BinaryIO, name: str) -> Value:
    from scipy.io import loadmat

    # mat_dtype stays off: it would discard imaginary parts.
    with np.errstate(invalid="ignore"):
        return _plain(loadmat(stream, variable_names=[name], spmatrix=False)[name])


def _plain(value: Any) -> Value:
    """SciPy's form of a value, in the form that all readers share."""
    if hasattr(value, "toarray"):
        return dense(value)
    if type(value) is not np.ndarray:
        return MATLAB_OBJECT
    if value.dtype.names:
        structs = [{name: _plain(entry[name]) for name in value.dtype.names} for entry in value.flat]
    elif value.dtype != object:
        return value
    elif value.size and value.flat[0] is None:  # structs without fields
        structs = [{} for _ in value.flat]
    else:
        return cell_array([_plain(entry) for entry in value.flat], value.shape)
    return structs[0] if len(structs) == 1 else cell_array(structs, value.shape)


def dense(matrix: Any) -> np.ndarray:
    """A sparse matrix in full. `toarray` trusts the indices, so they are checked first."""
    matrix = matrix.tocsc()
    matrix.check_format(full_check=True)
    if (np.diff(matrix.indptr) < 0).any():  # check_format leaves this out when there are no entries
        raise damaged("the columns of a sparse matrix are out of order")
    return matrix.toarray()
