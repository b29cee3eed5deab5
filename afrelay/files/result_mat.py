"""A result's record in MATLAB's habits: structs and cells, batch axes last, and numbering from 1."""

from functools import cache
from typing import Any, BinaryIO

import numpy as np

from afrelay.files.contents import cell_array, damaged
from afrelay.files.opening import ArrayFile
from afrelay.files.result_record import Field, Reader, Record, field_of

MAX_VARIABLE_BYTES = 2**31  # in the MAT-files that SciPy writes and MATLAB reads
ABOUT = (
    "A result of afrelay. Rates are in nats and powers are linear. "
    "Batch axes come last: a channel is rx by tx by batch. "
    "Row l of network.links is the source and the destination of link l, numbered from 1. "
    "network.noise and problem.costs hold positions in entries. numpy_ndim is for afrelay.load_result."
)


def write(stream: BinaryIO, record: Record) -> None:
    from scipy.io import savemat

    variables: dict[str, Any] = {}
    ndims, sizes = {}, dict.fromkeys((name.partition(".")[0] for name in record), 0)
    for name, value in record.items():
        field, (*parents, last) = field_of(name), name.split(".")
        arrays = value if field.listed else [value]
        stored = [_stored(array, field) for array in arrays]
        struct = variables
        for parent in parents:
            struct = struct.setdefault(parent, {})
        struct[last] = cell_array(stored, (len(stored), 1)) if field.listed else stored[0]
        if field.batched:  # MATLAB cannot tell a last axis of size 1 from none
            ndims[name.replace(".", "_")] = np.array([array.ndim for array in arrays], float).reshape(-1, 1)
        sizes[name.partition(".")[0]] += sum(array.nbytes for array in arrays)
    for name, size in sizes.items():
        if size >= MAX_VARIABLE_BYTES:
            raise ValueError(
                f"a .mat holds under 2 GiB in a variable, and {name} has {size:_} bytes. Use .npz"
            )
    savemat(stream, {"about": ABOUT} | variables | {"numpy_ndim": ndims}, do_compression=True)


def _stored(array: np.ndarray, field: Field) -> Any:
    if field.kind is str and not (field.batched or field.axes):
        return array.item()
    batch = max(array.ndim - field.axes, 0)
    array = array.transpose(*range(batch, array.ndim), *range(batch))
    array = array.reshape(array.shape + (1,) * (2 - array.ndim))
    if field.kind is str:
        return cell_array(array.ravel().tolist(), array.shape)
    return (array + field.counts).astype(float) if field.kind is int else array


def reader(file: ArrayFile) -> Reader:
    variable = cache(file.read)

    def find(name: str) -> Any:
        first, *rest = name.split(".")
        value = variable(first) if first in file.variables else None
        for part in rest:
            value = value.get(part) if isinstance(value, dict) else None
        if not isinstance(value, np.ndarray | None):
            raise damaged(f"it lacks {name}")
        return value

    def read(name: str) -> Any:
        field, value = field_of(name), find(name)
        if value is None:
            return None
        stored = list(value.flat) if field.listed else [value]
        ndims = find(f"numpy_ndim.{name.replace('.', '_')}") if field.batched else [field.axes] * len(stored)
        if ndims is None:
            raise damaged(f"numpy_ndim lacks {name}")
        if len(ndims := np.ravel(ndims)) != len(stored):
            raise damaged(f"expected {len(ndims)} cells in {name}, found {len(stored)}")
        arrays = [_restored(each, field, int(ndim)) for each, ndim in zip(stored, ndims, strict=True)]
        return arrays if field.listed else arrays[0]

    return read


def _restored(array: np.ndarray, field: Field, ndim: int) -> np.ndarray:
    if field.kind is str and array.dtype == object:
        array = np.array(["".join(text.flat) for text in array.flat], str).reshape(array.shape)
    array = array.reshape((array.shape + (1,) * ndim)[:ndim])
    own = min(field.axes, ndim)
    array = array.transpose(*range(own, ndim), *range(own))
    if field.kind in (int, bool) and array.dtype.kind in "iuf":  # MATLAB keeps both in any type of number
        if not (np.isfinite(array) & (array == np.round(array))).all():
            raise ValueError("expected whole numbers, found others")
        return (array.astype(int) - field.counts).astype(field.kind)
    return array
