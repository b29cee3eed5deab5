"""Plain HDF5 files, and the reading of datasets that MAT-files of version 7.3 share with them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from typing import BinaryIO, TypeAlias

import h5py
import numpy as np

from afrelay.files.contents import NUMBER_BYTES, Refused, SizeLimit, Unread, Value, Variable

Node: TypeAlias = h5py.Dataset | h5py.Group | Unread

LINK = Unread("an HDF5 link or data in another file, which is never followed")

# The names of attributes that bear on a dataset's values, and what to do about them.
ATTRIBUTES = {
    r"(?i)scal(e|ing)([ _]?factor)?|(add_)?offset|multiplier": "Convert the channel after loading",
    r"(MATLAB|SCILAB)_[cC]lass": "That program stores the axes in reverse, so name them in reverse in axes=",
}


def list_hdf5(stream: BinaryIO, closing: ExitStack) -> dict[str, Variable]:
    """Every dataset, named `group.name` like a struct's field, or `group/name` where two would clash."""
    file = closing.enter_context(h5py.File(stream, "r"))
    paths: list[str] = []
    file.visit_links(paths.append)  # which enters a group only under the first of its names
    found, first_names = {}, {file["/"]: ""}
    for path in (path for path in paths if isinstance(path, str)):
        node, name = member(file, path), path.replace("/", ".")
        if isinstance(node, Unread):
            found[path] = Variable("link", None, lambda limit, fields: LINK)
        elif isinstance(node, h5py.Dataset):
            found[path] = _variable(file, path)
        elif isinstance(node, h5py.Group) and (first := first_names.setdefault(node, name)) != name:
            kind = f"(the same group as {first or '/'})"
            found[path] = Variable(kind, None, lambda limit, fields: Unread("a group"), same_as=first)
    dotted = {path: path.replace("/", ".") for path in found}
    uses = Counter(dotted.values())
    return {name if uses[name] == 1 else path: found[path] for path, name in dotted.items()}


def _variable(file: h5py.File, path: str) -> Variable:
    """A dataset. Octave stores its axes in reverse, as the member `value` of a group that it marks."""
    node, (group, _, name) = file[path], path.rpartition("/")
    from_octave = name == "value" and "OCTAVE_NEW_FORMAT" in file[f"/{group}"].attrs
    doubts: list[str] = []

    def read(limit: SizeLimit, fields: Sequence[str]) -> Value:
        dataset = file[path]
        if dataset.dtype.hasobject:
            return Unread("HDF5 text, references or arrays of varying length")
        marks = [*dataset.attrs, *file[f"/{group}"].attrs]
        if dataset.shape is None or "OCTAVE_EMPTY_MATRIX" in marks:  # whose data is its shape
            return np.zeros(0)
        doubts.extend(
            f"the attribute {mark!r} of {path} is not applied. {advice}"
            for pattern, advice in ATTRIBUTES.items()
            for mark in marks
            if re.fullmatch(pattern, str(mark))
        )
        array = np.asarray(read_dataset(dataset, limit, NUMBER_BYTES * math.prod(dataset.dtype.shape)))
        return array.T if from_octave else array

    shape = node.shape[::-1] if from_octave and node.shape else node.shape
    try:
        return Variable("compound" if node.dtype.names else node.dtype.name, shape, read, doubts)
    except (TypeError, ValueError):
        return Variable("unknown", shape, lambda limit, fields: Unread("a type that NumPy lacks"))


def member(group: h5py.Group, name: str) -> Node:
    """A group's member, unless it is a link or its data lives in another file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return LINK
    return local(group[name])


def local(node: Node) -> Node:
    """The node, unless its data lives in another file."""
    return LINK if isinstance(node, h5py.Dataset) and (node.external or node.is_virtual) else node


def read_dataset(dataset: h5py.Dataset, limit: SizeLimit, entry_bytes: int) -> np.ndarray:
    """A dataset's entries, if they are within the limit. Messages give a MAT-file's shapes as MATLAB does."""
    step = -1 if "MATLAB_class" in dataset.attrs else 1
    limit.count(dataset.shape[::step], max(dataset.dtype.itemsize, entry_bytes))
    if dataset.chunks:  # HDF5 unpacks a whole chunk, which can be larger than its array
        SizeLimit(limit.max_bytes).count(dataset.chunks[::step], dataset.dtype.itemsize)
    try:
        return dataset[...]
    except OSError:
        settings = dataset.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise Refused(
                    f"{dataset.name} is compressed with HDF5 filter {code}, which h5py lacks. "
                    "Import hdf5plugin first, or save it with gzip"
                ) from None
        raise
