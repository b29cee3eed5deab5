"""MAT-files of version 7.3: HDF5 with axes reversed, complex numbers as pairs and cells as references."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import BinaryIO

import h5py
import numpy as np

from afrelay.files.complex_parts import from_parts
from afrelay.files.contents import (
    CELL_BYTES,
    MATLAB_OBJECT,
    NUMBER_BYTES,
    Refused,
    Shape,
    SizeLimit,
    Unread,
    Value,
    Variable,
    cell_array,
    damaged,
)
from afrelay.files.hdf5 import Node, local, member, read_dataset
from afrelay.files.mat_scipy import dense

NUMBERS = {"double", "single", "logical", "canonical empty"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def list_mat73(stream: BinaryIO, closing: ExitStack) -> dict[str, Variable]:
    file = closing.enter_context(h5py.File(stream, "r"))
    nodes = {name: member(file, name) for name in file if not name.startswith("#")}
    return {name: Variable(_kind(node), _shape(node), partial(_read, node)) for name, node in nodes.items()}


def _kind(node: Node) -> str:
    if isinstance(node, Unread):
        return "link"
    if "MATLAB_sparse" in node.attrs:
        return "sparse"
    kind = node.attrs.get("MATLAB_class", "unknown")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _shape(node: Node) -> Shape | None:
    """The shape in MATLAB, or None for an object."""
    kind = _kind(node)
    if isinstance(node, Unread) or kind not in NUMBERS | {"sparse", "char", "cell", "struct"}:
        return None
    if kind == "sparse":
        return int(node.attrs["MATLAB_sparse"]), _dataset(node, "jc").size - 1
    if isinstance(node, h5py.Group):
        columns = _struct_columns(node)
        return next(iter(columns.values())).shape[::-1] if columns else (1, 1)
    if node.attrs.get("MATLAB_empty"):  # an empty array stores its shape as its data
        return tuple(int(length) for length in _numbers(node, SizeLimit(2**16)).flat)
    return node.shape[::-1]


def _dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    node = member(group, name)
    if not isinstance(node, h5py.Dataset):
        raise damaged(f"a sparse matrix lacks its {name!r}")
    return node


def _struct_columns(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """A struct array keeps each field as an array of references without a class. One struct has none."""
    members = {name: member(group, name) for name in group}
    return {
        name: node
        for name, node in members.items()
        if isinstance(node, h5py.Dataset) and node.dtype == object and "MATLAB_class" not in node.attrs
    }


def _read(node: Node, limit: SizeLimit, fields: Sequence[str]) -> Value:
    if isinstance(node, Unread):
        return node
    kind, shape = _kind(node), _shape(node)
    if shape is None:
        return Unread("HDF5 data without a MATLAB class") if kind == "unknown" else MATLAB_OBJECT
    if 0 in shape:
        return np.zeros(shape, {"cell": object, "struct": object, "char": str}.get(kind, float))
    if node.attrs.get("MATLAB_empty"):
        return {} if kind == "struct" else np.zeros((0, 0))
    if kind == "sparse":
        return _sparse(node, shape, limit)
    if kind == "struct":
        return _struct(node, shape, limit, fields)
    if kind == "cell":
        return cell_array(_entries(node, limit, fields), shape)
    numbers = _numbers(node, limit).T
    if kind == "char":
        rows = numbers.astype("<u2").reshape(-1, shape[-1])
        return np.array([row.tobytes().decode("utf-16-le", errors="replace") for row in rows])
    return numbers


def _numbers(dataset: h5py.Dataset, limit: SizeLimit) -> np.ndarray:
    if dataset.dtype.hasobject:
        raise Refused("expected numbers, found HDF5 references or strings")
    stored = read_dataset(dataset, limit, NUMBER_BYTES)
    return from_parts(stored["real"], stored["imag"]) if stored.dtype.names else stored


def _entries(references: h5py.Dataset, limit: SizeLimit, fields: Sequence[str]) -> list[Value]:
    if h5py.check_ref_dtype(references.dtype) is not h5py.Reference:
        raise damaged("a cell array holds no references")
    file = references.file
    return [
        _read(local(file[to]), limit, fields) for to in read_dataset(references, limit, CELL_BYTES).T.flat
    ]


def _struct(group: h5py.Group, shape: Shape, limit: SizeLimit, fields: Sequence[str]) -> Value:
    limit.count(shape, CELL_BYTES * (1 + len(group)))
    blank: dict[str, Value] = dict.fromkeys(group, Unread("another field"))
    wanted = [name for name in blank if not fields or name == fields[0]]
    columns = _struct_columns(group)
    if not columns:
        return blank | {name: _read(member(group, name), limit, fields[1:]) for name in wanted}
    structs = [dict(blank) for _ in np.ndindex(shape)]
    for name in wanted:
        for struct, entry in zip(structs, _entries(columns[name], limit, fields[1:]), strict=True):
            struct[name] = entry
    return cell_array(structs, shape)


def _sparse(group: h5py.Group, shape: Shape, limit: SizeLimit) -> np.ndarray:
    from scipy.sparse import csc_array

    limit.count(shape)
    if "data" not in group:  # all zeros
        return np.zeros(shape)
    data, rows, starts = (
        _numbers(_dataset(group, name), SizeLimit(limit.max_bytes)).ravel() for name in ("data", "ir", "jc")
    )
    return dense(csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape))
