"""Writers of channel files in every format, and of the pieces of a MAT-file that SciPy never writes.

A dict is a struct, an array of objects a cell array, and a record array of objects a struct array.
"""

import struct
import uuid
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

h5py = pytest.importorskip("h5py")
CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def cells(*entries, shape=None):
    """A cell array from its entries in MATLAB's order: a column, unless a shape is given."""
    return np.fromiter(entries, object, len(entries)).reshape(shape or (len(entries), 1), order="F")


def struct_array(**columns):
    array = np.empty((1, len(next(iter(columns.values())))), [(name, object) for name in columns])
    for name, entries in columns.items():
        array[name] = cells(*entries).T
    return array


def as_matlab(value):
    """Drop trailing axes of size 1, as MATLAB does."""
    while isinstance(value, np.ndarray) and value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def save(folder, form, **variables):
    path = folder / f"{form}.{form if form in ('npy', 'npz', 'h5') else 'mat'}"
    if form == "npy":
        np.save(path, *variables.values())
    elif form == "npz":
        np.savez_compressed(path, **variables)
    elif form == "h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    elif form == "v7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                write_hdf5(file, name, value)
        with open(path, "r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:
        variables = {name: as_matlab(value) for name, value in variables.items()}
        scipy.io.savemat(path, variables, format="4" if form == "v4" else "5", do_compression=form == "v7")
    return path


def write_hdf5(group, name, value):
    value = as_matlab(value)
    if isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
        node, kind = group.create_dataset(name, data=codes[:, None]), "char"
    elif isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, entry in value.items():
            write_hdf5(node, field, entry)
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype("u8")
        if value.nnz:
            node["data"], node["ir"] = _pairs(value.data), value.indices.astype("u8")
    elif value.size == 0:
        node = group.create_dataset(name, data=np.array(value.shape, "u8"))
        node.attrs["MATLAB_empty"], kind = np.uint8(1), "cell" if value.dtype == object else "double"
    elif value.dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            _references(node, field, value[field])
    elif value.dtype == object:
        node, kind = _references(group, name, value), "cell"
    else:
        node = group.create_dataset(name, data=_pairs(value.T), compression="gzip")
        kind = CLASSES.get(value.real.dtype.name, value.real.dtype.name)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _pairs(array):
    if np.iscomplexobj(array):
        return np.rec.fromarrays([array.real, array.imag], names="real,imag")
    return array.astype("u1") if array.dtype == bool else array


def _references(group, name, entries):
    store = group.file.require_group("#refs#")
    references = [write_hdf5(store, uuid.uuid4().hex, entry).ref for entry in entries.T.flat]
    return group.create_dataset(name, data=np.array(references, h5py.ref_dtype).reshape(entries.T.shape))


def element(code, data):
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def matrix(flags, shape, *parts, name=b"H"):
    """A version 5 array. Its class is in `flags`: 1 cell, 5 sparse, 6 double, 12 int32, + 0x800 complex."""
    front = element(6, struct.pack("<II", flags, 0))
    if shape is not None:
        front += element(5, np.array(shape, "<i4").tobytes())
    return element(14, front + element(1, name) + b"".join(parts))


def compressed(data):
    packed = zlib.compress(data)
    return struct.pack("<II", 15, len(packed)) + packed


def save_elements(folder, *variables):
    path = folder / "elements.mat"
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(variables))
    return path
