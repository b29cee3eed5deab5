"""The tagged elements of a MAT-file of versions 5 to 7, checked before SciPy decodes them.

SciPy's reader cannot be given an unknown file as it is. It allocates whatever a header claims, crashes
the interpreter on an unknown type code, and rounds complex numbers to single precision when their real
parts are stored as 32-bit integers. Its `whosmat` fails on a workspace that holds a string or a table.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afrelay.files.contents import CELL_BYTES, NUMBER_BYTES, Allowance, Shape, damaged

# Types of elements.
INT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED = 1, 5, 6, 9, 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

# Classes of arrays, and two flags that share their word.
CELL, STRUCT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 4, 5, 16, 17
CLASS_NAMES = {
    CELL: "cell", STRUCT: "struct", CHAR: "char", SPARSE: "sparse", 6: "double", 7: "single", 8: "int8",
    9: "uint8", 10: "int16", 11: "uint16", 12: "int32", 13: "uint32", 14: "int64", 15: "uint64",
}  # fmt: skip
LOGICAL, COMPLEX = 0x200, 0x800


class Element(NamedTuple):
    code: int
    data: bytes | memoryview


class Header(NamedTuple):
    name: str
    kind: int
    shape: Shape | None
    flags: int


def elements(data: bytes | memoryview, order: str) -> Iterator[Element]:
    view, position = memoryview(data), 0
    while position < len(view):
        code, size = struct.unpack_from(order + "II", view, position)
        if code >> 16:  # up to four bytes of data share eight with their tag
            code, size, start, end = code & 0xFFFF, code >> 16, position + 4, position + 8
        else:
            start, end = position + 8, position + 8 + size + -size % 8
        if start + size > min(end, len(view)):
            raise damaged("an element ends early")
        yield Element(code, view[start : start + size])
        position = end


def read_header(parts: Iterator[Element], order: str) -> Header:
    """Take an array's flags, shape and name from the front of its elements."""
    flags, _ = struct.unpack(order + "II", _take(parts).data)
    kind = flags & 0xFF
    shape = None if kind == OPAQUE else tuple(np.frombuffer(_take(parts).data, order + "i4").tolist())
    return Header(bytes(_take(parts).data).decode("latin-1"), kind, shape, flags & (LOGICAL | COMPLEX))


def claim(header: Header, allowance: Allowance) -> None:
    """Count an array's own entries, without what its cells or fields hold."""
    allowance.claim(header.shape or (), CELL_BYTES if header.kind in (CELL, STRUCT) else NUMBER_BYTES)


def vetted(data: bytes | memoryview, order: str, allowance: Allowance) -> bytes:
    """An array's elements, written again as one, named `value`, that SciPy reads safely and exactly."""
    if not data:
        return _pack(order, [])
    parts = elements(data, order)
    header = read_header(parts, order)
    if header.shape is None or header.kind not in CLASS_NAMES:
        # Objects are of no use here, so an empty function handle takes their place.
        return _pack(order, [*_front(order, FUNCTION, (1, 1)), Element(MATRIX, b"")])
    claim(header, allowance)
    body = _front(order, header.kind | header.flags, header.shape)
    if header.kind not in (CELL, STRUCT):
        is_complex = bool(header.flags & COMPLEX)
        count = (3 if header.kind == SPARSE else 1) + is_complex
        numbers = [_take(parts) for _ in range(count)]
        if any(part.code not in DATA_TYPES for part in numbers):
            raise damaged("an array's data has an unknown type")
        if is_complex and numbers[-2].code in (INT32, UINT32):
            real = np.frombuffer(numbers[-2].data, order + ("i4" if numbers[-2].code == INT32 else "u4"))
            numbers[-2] = Element(DOUBLE, real.astype(order + "f8").tobytes())
        return _pack(order, body + numbers)
    count = math.prod(header.shape)
    if header.kind == STRUCT:
        name_length, names = _take(parts), _take(parts)
        body += [name_length, names]
        count *= len(names.data) // max(1, *struct.unpack(order + "i", name_length.data))
        allowance.claim((count,), CELL_BYTES)
    for _ in range(count):
        entry = _take(parts)
        if entry.code != MATRIX:
            raise damaged("a cell or a field holds no array")
        body.append(Element(MATRIX, memoryview(vetted(entry.data, order, allowance))[8:]))
    return _pack(order, body)


def _take(parts: Iterator[Element]) -> Element:
    part = next(parts, None)
    if part is None:
        raise damaged("an array holds less than its header claims")
    return part


def _front(order: str, flags: int, shape: Shape) -> list[Element]:
    return [
        Element(UINT32, struct.pack(order + "II", flags, 0)),
        Element(INT32, struct.pack(f"{order}{len(shape)}i", *shape)),
        Element(INT8, b"value"),
    ]


def _pack(order: str, parts: list[Element]) -> bytes:
    pieces: list[bytes | memoryview] = []
    for code, data in parts:
        pieces += [struct.pack(order + "II", code, len(data)), data, bytes(-len(data) % 8)]
    return b"".join([struct.pack(order + "II", MATRIX, sum(map(len, pieces))), *pieces])
