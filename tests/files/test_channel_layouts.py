"""Parts stored apart, repeated axes, nested cells, plain HDF5, and MAT-files that SciPy alone cannot read."""

import struct
import warnings

import numpy as np
import pytest
from builders import SHARED
from channel_writers import cells, compressed, element, matrix, save, save_elements, struct_array
from numpy.testing import assert_array_equal

from afrelay.files.channels import load_channel
from afrelay.files.opening import open_arrays

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
with_cells = pytest.mark.parametrize("form", ["v6", "v7", "v7.3"])
H = np.random.default_rng(0).normal(size=(3, 4, 5, 2)) @ [1, 1j]


def assert_loads(expected, *arguments, **options):
    assert_array_equal(load_channel(*arguments, **options), np.asarray(expected, complex), strict=True)


def assert_refused(message, *arguments, **options):
    with pytest.raises(ValueError, match=message):
        load_channel(*arguments, **options)


@pytest.mark.parametrize(
    ("name", "options", "part"),
    [
        ("parts-last.npy", {"axes": "batch rx tx complex"}, ...),
        ("parts-one-draw.npy", {"axes": "rx tx complex"}, 0),
        ("two-variables.mat", {"variable": "H_real", "imaginary": "H_imag"}, ...),
        ("users-apart.npy", {"axes": "rx rx tx batch"}, ...),
        ("nested-cells.mat", {"variable": "dataset.user.channel", "cells": "rx"}, ...),
        ("plain.h5", {"variable": "hall.H", "axes": "batch rx tx"}, ...),
        *[(name, {"axes": "rx tx"}, 0) for name in ("numpy.csv", "matlab.csv", "julia.txt")],
        ("octave-v6.mat", {"variable": "H", "axes": "rx tx"}, 0),
        *[(name, {"variable": "run.H", "axes": "rx tx"}, 0) for name in ("octave-v7.mat", "wide-text.mat")],
    ],
)
def test_shared_inputs(name, options, part):
    folder = SHARED / "inputs"
    if not folder.exists():
        pytest.skip(f"{folder} is absent")
    assert_loads(np.load(folder / "expected.npy")[part], folder / name, **options)


@pytest.mark.parametrize("form", ["npy", "npz", "h5", "v6", "v7", "v7.3"])
def test_random_channels_in_random_layouts(tmp_path, form):
    warnings.filterwarnings("ignore", ".*takes the first")  # of repeated names that are apart
    rng = np.random.default_rng(1)
    for _ in range(25):
        names = ["batch"] * rng.integers(3) + ["rx"] * rng.integers(1, 3) + ["tx"] * rng.integers(1, 3)
        names = list(rng.permutation(names))
        shape = rng.integers(1, 4, len(names))
        stored = rng.normal(size=(*shape, 2)) @ [1, 1j]
        batch, rx, tx = (
            [n for n, name in enumerate(names) if name == kind] for kind in ("batch", "rx", "tx")
        )
        expected = np.empty((*shape[batch], shape[rx].prod(), shape[tx].prod()), complex)
        for index in map(np.array, np.ndindex(*shape)):
            row, column = (np.ravel_multi_index(index[group], shape[group]) for group in (rx, tx))
            expected[(*index[batch], row, column)] = stored[tuple(index)]

        assert_loads(expected, save(tmp_path, form, H=stored), axes=" ".join(names))
        if form != "npy":
            path = save(tmp_path, form, A=stored.real, B=stored.imag)
            assert_loads(expected, path, axes=" ".join(names), imaginary="B")
        names.insert(place := rng.integers(len(names) + 1), "complex")
        path = save(tmp_path, form, H=np.stack([stored.real, stored.imag], place))
        assert_loads(expected, path, axes=" ".join(names))


def test_two_real_channels_get_a_warning_with_the_remedy(tmp_path):
    parts = np.stack([H[0].real, H[0].imag], -1)
    with pytest.warns(UserWarning, match="pass axes='rx tx complex'") as caught:
        assert_loads([H[0].real, H[0].imag], save(tmp_path, "npy", H=parts))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="pass axes='rx tx complex'"):
        load_channel(path := save(tmp_path, "v7", H=cells(parts, parts, parts)))
    assert_loads([H[0]] * 3, path, axes="rx tx complex")
    for quiet in parts + 0j, np.ones((2, 2, 3)), cells(np.eye(2), np.eye(2)):
        load_channel(save(tmp_path, "v7", H=quiet))


def test_parts_that_do_not_fit(tmp_path):
    path = save(tmp_path, "npz", A=H.real, short=H.imag[:1], Z=H[..., :2], W=H, nan=H.imag * np.nan)
    assert_refused(r"complex axis of length 2 .* \(3, 4, 5\)", path, "A", "rx tx complex")
    assert_refused("expected real numbers and", path, "Z", "rx tx complex")
    assert_refused("^imaginary: expected None", path, "A", "rx tx complex", imaginary="W")
    for name, message in {
        "short": "parts of one shape",
        "W": "real numbers in W",
        "A": "found A twice",
        "nan": "finite numbers in A and nan",
        "B": "variable named 'B'",
    }.items():
        assert_refused(message, path, "A", imaginary=name)


@with_cells
def test_parts_in_the_fields_of_structs(tmp_path, form):
    path = save(tmp_path, form, s=struct_array(re=list(H.real), im=list(H.imag)))
    assert_loads(H, path, "s.re", "rx tx", imaginary="s.im")


@with_cells
def test_cells_within_cells_take_a_name_for_each_level(tmp_path, form):
    draws = [{"user": cells({"h": draw[:1]}, {"h": draw[1:]}, shape=(1, 2))} for draw in H]
    path = save(tmp_path, form, set=cells(cells(*draws)))
    assert_loads(H, path, "set.user.h", "rx tx", cells="batch rx")
    assert_loads(H[None], path, "set.user.h", "rx tx", cells="batch batch rx")
    assert_loads(H.reshape(12, 5), path, "set.user.h", "rx tx", cells="rx rx")
    assert_loads(H[:, 1:], path, "set.user.h", "rx tx", shape=(3, 5))
    for names in "rx", "batch batch rx tx":
        assert_refused(r"levels of lengths \(1, 3, 2\)", path, "set.user.h", cells=names)


@with_cells
def test_grids_and_ragged_lists_within_cells(tmp_path, form):
    grids = [cells(h[:1, :2], h[1:, :2], h[:1, 2:], h[1:, 2:], shape=(2, 2)) for h in H]
    path = save(tmp_path, form, grids=cells(*grids), ragged=cells(cells(H[0]), cells(H[1], H[2])))
    assert_loads(H, path, "grids", "rx tx", cells="batch rx tx")
    assert_loads(H, path, "ragged", "rx tx")
    assert_refused(r"found \(1,\) cells, \(2,\) cells", path, "ragged", cells="batch rx")


@with_cells
def test_deep_nesting(tmp_path, form):
    value = H[0]
    for _ in range(25):
        value = cells({"a": value})
    assert_loads(H[0], save(tmp_path, form, s=value), "s" + ".a" * 25, "rx tx", cells="rx")


@pytest.mark.parametrize("names", ["r i", "re im", "Real Imag", "real imaginary", "re_ im_", "I Q"])
@pytest.mark.parametrize("step", [1, -1])
def test_records_of_two_parts(tmp_path, names, step):
    records = np.rec.fromarrays([H.real, H.imag][::step], names=names.split()[::step])
    with h5py.File(tmp_path / "H.jld2", "w", userblock_size=1024) as file:
        file.create_dataset("hall/2.4GHz/H", data=records, compression="gzip")
    for name in None, "hall.2.4GHz.H", "/hall/2.4GHz/H":
        assert_loads(H, tmp_path / "H.jld2", name, "batch rx tx")
    assert_loads(H, save(tmp_path, "npy", H=records), axes="batch rx tx")


def test_other_records_need_their_fields_named(tmp_path):
    path = save(tmp_path, "h5", H=np.rec.fromarrays([H.real, H.imag], names="x,y"))
    assert_refused("records with the fields x, y. Name one", path)
    assert_loads(H, path, "H.x", "batch rx tx", imaginary="H.y")


def test_what_else_an_hdf5_file_holds(tmp_path):
    other = save(tmp_path, "h5", H=H).rename(tmp_path / "other.h5")
    path = save(tmp_path, "h5", **{"a/b": H[0], "a.b": H[1], "note": "hall", "none": h5py.Empty("f8")})
    with h5py.File(path, "r+") as file:
        file["a/loop"], file["type"] = file["a"], np.dtype("f4")
        file["soft"], file["outer"] = h5py.SoftLink("/a"), h5py.ExternalLink(other, "/")
        file.create_dataset("stored", (2, 2), "f8", external=[(other, 0, 32)])
        file.create_dataset("pairs", (4, 5), "(2,)f8")[...] = np.stack([H[0].real, H[0].imag], -1)
        packed = file.create_dataset("packed", (2,), "f8", compression=32015, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), bytes(16))
    assert_loads(H[0], path, "a/b", "rx tx")
    assert_loads(H[1], path, "a.b", "rx tx")
    assert_loads(H[0], path, "pairs", "rx tx complex")
    for name in "soft.b", "outer.H", "stored":
        assert_refused("never followed", path, name)
    assert_refused("found HDF5 text", path, "note")
    assert_refused("an empty array", path, "none")
    assert_refused(r"named 'a', found .*a/b \(4, 5\) complex128", path, "a")
    assert_refused("h5: /packed is compressed with HDF5 filter 32015", path, "packed")


def overstated(array, extra):
    return struct.pack("<II", 14, len(array) - 8 + extra) + array[8:]


def in_struct(text, number, name=b"s"):
    return matrix(2, (1, 1), element(5, b"\2\0\0\0"), element(1, b"t\0H\0"), text, number, name=name)


@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize("extra", [4, 8])
def test_text_whose_length_octave_overstates(tmp_path, pack, extra):
    text = overstated(matrix(4, (2, 2), struct.pack("<HH", 16, 4) + b"acbd", name=b"t"), extra)
    seven = matrix(6, (1, 1), element(9, np.float64(7).tobytes()))
    one = overstated(in_struct(text, seven), extra)
    three = overstated(matrix(1, (3, 1), one, one, one, name=b"c"), 3 * extra)
    for variables in (text, one, three, seven), (seven, text, one, three):
        path = save_elements(tmp_path, *map(pack, variables))
        assert_loads([[7]], path, "H", "rx tx")
        assert_loads([[7]], path, "s.H", "rx tx")
        assert_loads([[[7]]] * 3, path, "c.H", "rx tx")
        assert_refused("found text", path, "c.t")
    path.write_bytes(path.read_bytes()[:-4])
    assert_refused("truncated", path, "c.H")


@pytest.mark.parametrize(
    ("code", "encoding", "length"), [(17, "utf-16-le", 4), (4, "utf-16-le", 4), (16, "utf-8", 7)]
)
def test_a_character_past_uffff(tmp_path, code, encoding, length):
    text = matrix(4, (1, length), element(code, "é \U0001f4e1".encode(encoding)))
    path = save_elements(tmp_path, in_struct(text, matrix(6, (1, 1), element(9, np.float64(7).tobytes()))))
    assert_loads([[7]], path, "s.H", "rx tx")
    with open_arrays(path) as file:
        assert file.read("s")["t"].tolist() == ["é \U0001f4e1"]


def test_other_fields_are_not_decoded(tmp_path):
    unreadable = matrix(6, (10**5, 10**5), element(8, bytes(8)))
    path = save_elements(tmp_path, in_struct(unreadable, matrix(6, (1, 1), element(9, bytes(8)))))
    assert_loads([[0]], path, "s.H", "rx tx")
