"""`load_channel` gives the same, right values in every format."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from builders import ROOT, SHARED
from channel_writers import cells, element, matrix, save, save_elements, struct_array
from numpy.testing import assert_allclose, assert_array_equal

from afrelay.files.channels import load_channel

h5py = pytest.importorskip("h5py")
WITH_CELLS = ["v6", "v7", "v7.3"]
WITH_BATCHES = ["npy", "npz", "h5", *WITH_CELLS]
ALL = ["v4", *WITH_BATCHES]


def random(*shape, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imaginary


def assert_same(channel, expected):
    assert_array_equal(channel, np.asarray(expected, np.complex128), strict=True)


def existing(folder, name):
    if not (folder / name).exists():
        pytest.skip(f"{name} is not in {folder}")
    return folder / name


def shared(name):
    return existing(SHARED / "channels", name)


def from_matlab(name):
    return existing(Path(scipy.io.matlab.__file__).parent / "tests" / "data", f"{name}.mat")


@pytest.mark.parametrize("form", WITH_BATCHES)
def test_axes_come_in_any_order(tmp_path, form):
    stored = random(2, 3, 4, 5)
    channel = load_channel(save(tmp_path, form, H=stored), axes="batch tx, batch RX")
    assert_same(channel, np.einsum("atbr->abrt", stored))
    assert channel.flags.c_contiguous
    assert channel.flags.writeable


@pytest.mark.parametrize("form", ALL)
@pytest.mark.parametrize("shape", [(3, 2), (3, 2, 1), (3, 2, 1, 1)])
def test_the_names_alone_decide_the_number_of_axes(tmp_path, form, shape):
    H = random(3, 2)
    path = save(tmp_path, form, H=H.reshape(shape))
    assert_same(load_channel(path), H[None])
    assert_same(load_channel(path, axes="rx tx"), H)
    assert_same(load_channel(path, axes="batch rx tx"), H[..., None])


@pytest.mark.parametrize("form", ALL)
@pytest.mark.parametrize("dtype", ["c8", "f4", "f8", "i2", "u1", "i4", "?", ">c16", ">i2"])
def test_every_kind_of_number(tmp_path, form, dtype):
    H = np.arange(6).reshape(2, 3)
    H = (H + 0.5j if "c" in dtype else H).astype(dtype)
    assert_same(load_channel(save(tmp_path, form, H=H)), H[None])


def test_complex_integers_keep_every_digit(tmp_path):
    real, imaginary = element(5, np.int32(2**24 + 1).tobytes()), element(5, np.int32(-3).tobytes())
    version5 = save_elements(tmp_path, matrix(12 + 0x800, (1, 1), real, imaginary))
    version73 = save(tmp_path, "v7.3")
    with h5py.File(version73, "r+") as file:
        file["H"] = np.array([[(2**24 + 1, -3)]], [("real", "i4"), ("imag", "i4")])
        file["H"].attrs["MATLAB_class"] = np.bytes_("int32")
    for path in version5, version73:
        assert_same(load_channel(path), [[[2**24 + 1 - 3j]]])


@pytest.mark.parametrize("form", ["v4", *WITH_CELLS])
@pytest.mark.parametrize("H", [np.triu(random(2, 3)), np.zeros((2, 3))])
def test_sparse_matrices_are_filled_in(tmp_path, form, H):
    assert_same(load_channel(save(tmp_path, form, H=scipy.sparse.csc_array(H))), H[None])


@pytest.mark.parametrize("form", ALL)
@pytest.mark.parametrize("name", ["mesure à l'été.MAT", "wrong.npy", "no extension"])
def test_the_content_decides_the_format(tmp_path, form, name):
    path = save(tmp_path, form, H=random(2, 3)).rename(tmp_path / name)
    assert_same(load_channel(str(path)), random(2, 3)[None])


@pytest.mark.parametrize("form", ["npz", "v4", *WITH_CELLS])
def test_a_workspace_needs_a_name(tmp_path, form):
    path = save(tmp_path, form, G=random(4, 5), H=random(2, 3))
    assert_same(load_channel(path, "H"), random(2, 3)[None])
    for name in None, "h":
        with pytest.raises(ValueError, match=r"found G \(4, 5\) \w+, H \(2, 3\)"):
            load_channel(path, name)


def test_a_name_in_a_npz_may_hold_a_dot(tmp_path):
    path = save(tmp_path, "npz", **{"2.4GHz": np.eye(2), "5GHz": np.eye(3)})
    assert_same(load_channel(path, "2.4GHz"), [np.eye(2)])


def test_matlab_objects_do_not_hide_their_neighbors(tmp_path):
    one = element(9, np.float64(1).tobytes())
    table = matrix(17, None, element(1, b"MCOS"), element(1, b"table"), matrix(6, (1, 1), one), name=b"log")
    fields = element(5, np.int32(4).tobytes()), element(1, b"log\0H\0\0\0")
    both = matrix(2, (1, 1), *fields, table, matrix(6, (1, 1), one), name=b"s")
    path = save_elements(tmp_path, table, both, matrix(6, (1, 1), one, name=b""))
    assert_same(load_channel(path, "s.H"), [[[1]]])
    with pytest.raises(ValueError, match=r"found log object, s \(1, 1\) struct\. Name"):
        load_channel(path)
    for name in "log", "s.log":
        with pytest.raises(ValueError, match="found a MATLAB object"):
            load_channel(path, name)


@pytest.mark.parametrize("form", WITH_CELLS)
def test_fields_of_structs(tmp_path, form):
    A, B = random(2, 2, 3)
    path = save(
        tmp_path,
        form,
        one={"note": "indoors", "hop": {"H": A}, "users": cells(A, B)},
        many=struct_array(H=[A, B], note=["a", "b"]),
        packets=cells({"H": A}, np.zeros((0, 0)), {"H": B}),
    )
    assert_same(load_channel(path, "one.hop.H", "rx tx"), A)
    assert_same(load_channel(path, "one.users", "rx tx"), [A, B])
    assert_same(load_channel(path, "many.H", "rx tx"), [A, B])
    assert_same(load_channel(path, "packets.H", "rx tx", shape=(2, 3)), [A, B])
    for name, message in {
        "one.hop": r"fields H \(2, 3\)\. Name one with variable='one.hop.FIELD'",
        "many.G": "field 'G' in many, found a struct with the fields H.*note",
        "one.hop.H.x": "field 'x' in one.hop.H, found an array",
        "one.note": "found text",
        "packets.H": r"\(2, 3\) in 2 cells, \(0, 0\) in 1 cell\.",
    }.items():
        with pytest.raises(ValueError, match=message):
            load_channel(path, name)


@pytest.mark.parametrize("form", WITH_CELLS)
@pytest.mark.parametrize("shape", [(6, 1), (1, 6), (2, 3)])
def test_cells_stack_in_matlab_order(tmp_path, form, shape):
    H = random(6, 2, 3)
    path = save(tmp_path, form, H=cells(*H, shape=shape))
    assert_same(load_channel(path), H[:, None])
    assert_same(load_channel(path, axes="tx rx"), H.swapaxes(1, 2))


@pytest.mark.parametrize("form", WITH_CELLS)
def test_cells_as_users_may_differ_in_antennas(tmp_path, form):
    users = random(1, 4, 5), random(2, 4, 5)
    path = save(tmp_path, form, H=cells(*users, shape=(1, 2)))
    downlink = np.moveaxis(np.concatenate(users), 2, 0)
    assert_same(load_channel(path, cells="rx"), downlink)
    assert_same(load_channel(path, axes="tx rx batch", cells="tx"), downlink.swapaxes(1, 2))
    with pytest.raises(ValueError, match=r"fit together as 'tx', found \(1, 4, 5\) in 1 cell, \(2, 4, 5\)"):
        load_channel(path, cells="tx")


@pytest.mark.parametrize("form", WITH_CELLS)
def test_a_grid_of_cells_names_its_axes(tmp_path, form):
    H = random(3, 5)
    path = save(tmp_path, form, H=cells(H[:1, :2], H[1:, :2], H[:1, 2:], H[1:, 2:], shape=(2, 2)))
    assert_same(load_channel(path, axes="rx tx", cells="rx tx"), H)
    with pytest.raises(ValueError, match=r"cells='rx', found the shape \(2, 2\)"):
        load_channel(path, cells="rx")
    H = random(3, 2, 1, 4)
    path = save(tmp_path, form, H=cells(*H.reshape(6, 1, 4), shape=(2, 3)))
    assert_same(load_channel(path, axes="rx tx", cells="rx batch"), H[:, :, 0])


@pytest.mark.parametrize("form", WITH_CELLS)
def test_ragged_cells_are_listed_and_picked(tmp_path, form):
    A, B = random(2, 2, 3)
    path = save(tmp_path, form, H=cells(random(1, 3), A, B))
    with pytest.raises(ValueError, match=r"\(2, 3\) in 2 cells, \(1, 3\) in 1 cell.*shape=\(2, 3\)"):
        load_channel(path)
    with pytest.raises(ValueError, match=r"shape=\(3, 3\), found \(2, 3\) in 2 cells"):
        load_channel(path, shape=(3, 3))
    assert_same(load_channel(path, axes="rx tx", shape=[2, 3, 1]), [A, B])


@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_wrote_in_both_byte_orders(version):
    channel = load_channel(from_matlab(f"testcomplex_{version}"))
    assert_allclose(channel, [[np.exp(1j * np.pi / 4 * np.arange(9))]], atol=1e-15)


def test_a_logical_sparse_matrix_that_matlab_wrote():
    path = from_matlab("logical_sparse")
    assert_same(load_channel(path, axes="rx tx"), scipy.io.loadmat(path)["sp_log_5_4"].toarray())


def test_a_version_73_file_that_matlab_wrote():
    assert_allclose(load_channel(from_matlab("testhdf5_7.4_GLNX86")), [[np.pi / 4 * np.arange(9)]])


def test_measured_channels():
    H = load_channel(shared("measured-4x4.mat"))
    assert H.shape == (1773, 4, 4)
    assert H[7, 0, 1] == pytest.approx(-0.02123 + 0.44532j, abs=1e-5)
    assert np.mean(abs(H) ** 2) == pytest.approx(1, abs=0.01)


def test_intel_trace():
    path = shared("intel5300-trace.mat")
    with pytest.raises(ValueError, match=r"\(1, 3, 30\) in 10 .*\(3, 3, 30\) in 10 .*\(2, 3, 30\) in 9 "):
        load_channel(path, "csi_scaled", "tx rx batch")
    stored = scipy.io.loadmat(path, simplify_cells=True)
    for name, packets in ("csi_scaled", stored["csi_scaled"]), ("csi.csi", [s["csi"] for s in stored["csi"]]):
        channel = load_channel(path, name, "tx rx batch", shape=(2, 3, 30))
        assert_same(channel, [packet.T for packet in packets[10:19]])


def test_broadcast_cells():
    path = shared("broadcast-cells.mat")
    users = list(scipy.io.loadmat(path)["H"].flat)
    assert load_channel(path).shape == (4, 1, 2, 8)
    assert_same(load_channel(path, axes="rx tx", cells="rx"), np.vstack(users))


def test_the_readers_are_imported_only_when_needed():
    code = "import sys, afrelay.files.channels; sys.exit('h5py' in sys.modules or 'scipy.io' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
