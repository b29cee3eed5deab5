"""Users after antennas, half a channel, a label in one row, and files that hold no channel."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from afrelay import load_channel

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H = np.random.default_rng(7).normal(size=(6, 4, 2)) @ [1, 1j]
USERS = np.stack([H[0:2], H[2:4], H[4:6]], -1)  # MATLAB's H(:,:,k)
SHARED = Path(__file__).parents[3] / "shared/misread"


def saved(folder, array):
    np.save(folder / "H.npy", array)
    return folder / "H.npy"


@pytest.mark.parametrize(
    ("array", "axes", "expected"),
    [
        (USERS, "rx tx rx_node", H),
        (USERS, "tx rx tx_node", H.T),
        (USERS.transpose(2, 1, 0), "rx_node tx rx", H),
        (USERS.transpose(0, 2, 1), "rx rx_node tx", H),
        (np.stack([USERS[:, :2], USERS[:, 2:]], -1), "rx tx rx_node tx_node", H),
        (H.T, "tx rx_node", H),
    ],
)
def test_nodes_are_joined_one_by_one_wherever_they_stand(tmp_path, array, axes, expected):
    assert_array_equal(load_channel(saved(tmp_path, array), axes=axes), expected)


def test_repeated_names_that_are_apart_keep_their_reading_and_name_both(tmp_path):
    with pytest.warns(UserWarning, match="interleaved: write 'rx tx rx_node'. If not, write 'rx_node tx rx'"):
        found = load_channel(saved(tmp_path, USERS), axes="rx tx rx")
    assert_array_equal(found, H[[0, 2, 4, 1, 3, 5]])
    assert_array_equal(load_channel(tmp_path / "H.npy", axes="rx_node tx rx"), found)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def write_records(path, arrays):
    np.savez(path, s=np.rec.fromarrays([*arrays.values(), H.real], names=[*arrays, "other"]))


def write_cells(path, arrays):
    savemat(path, {"s": np.array([arrays], object)})


WRITERS = [
    ("", lambda path, arrays: np.savez(path, **arrays)),
    ("", savemat),
    ("", write_hdf5),
    ("s.", lambda path, arrays: savemat(path, {"s": arrays})),
    ("s.", lambda path, arrays: write_hdf5(path, {f"s/{name}": part for name, part in arrays.items()})),
    ("s.", write_records),
    ("s.", write_cells),
]
PAIRS = "coeff_re coeff_im|H_real H_imag|Hr Hi|realH imagH|ReH ImH|H_I H_Q|H H_imag|H_REAL_2 H_IMG_2"


@pytest.mark.parametrize(("prefix", "write"), WRITERS)
@pytest.mark.parametrize("pair", PAIRS.split("|"))
def test_half_a_channel_names_its_twin(tmp_path, prefix, write, pair):
    write(path := tmp_path / "H.npz", dict(zip(pair.split(), (H.real, H.imag), strict=True)))
    real, imaginary = (prefix + name for name in pair.split())
    with pytest.warns(UserWarning, match=f"variable='{real}', imaginary='{imaginary}'") as caught:
        assert_array_equal(load_channel(path, real, "rx tx").squeeze(), H.real)
    assert [each.filename for each in caught if each.category is UserWarning] == [__file__]
    assert_array_equal(load_channel(path, real, "rx tx", imaginary=imaginary).squeeze(), H)


def test_the_twin_may_be_the_real_part_another_struct_or_another_file(tmp_path):
    savemat(tmp_path / "H.mat", {"re": {"H": H.real}, "im": {"H": H.imag}})
    with pytest.warns(UserWarning, match=r"variable='re\.H', imaginary='im\.H'"):
        load_channel(tmp_path / "H.mat", "im.H")
    np.savetxt(tmp_path / "H_real.csv", H.real)
    load_channel(tmp_path / "H_real.csv")
    np.savetxt(tmp_path / "H_imag.csv", H.imag)
    with pytest.warns(UserWarning, match=r"H_real\.csv \+ 1j \* H_imag\.csv"):
        load_channel(tmp_path / "H_real.csv")


def test_what_is_complex_or_of_another_shape_has_no_twin(tmp_path):
    np.savez(tmp_path / "H.npz", Hr=H, Hi=H, Gr=H.real, Gi=H.real.T, Hsr=H.real, Hrd=H.imag)
    for name in "Hr", "Gr", "Hsr":
        load_channel(tmp_path / "H.npz", name)


def load_text(folder, text, encoding="utf-8"):
    (folder / "H.txt").write_text(text, encoding)
    return load_channel(folder / "H.txt", axes="rx tx")


@pytest.mark.parametrize("text", ["1,0.81,0.33,-1.2", "17 0.8+1i 0.3-2i", "0\n0.5\n0.25", "2\n0.5\n0.25"])
def test_a_label_in_a_single_row_or_column_is_named(tmp_path, text):
    with pytest.warns(UserWarning, match="may number the (rows|columns)"):
        load_text(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    ["1.0,0.81,0.33", "1+0i,0.6+0.8i,0.8-0.6i", "1,2,4", "0,1,2", "-1,0.5,0.2", "1,0.5", "1\n0.5\n0.25"],
)
def test_a_plain_vector_is_quiet(tmp_path, text):
    assert load_text(tmp_path, text).size > 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:01\nsize 48213\n", "git lfs pull"),
        ("\n\n<!DOCTYPE html>\n<html>\n1,2\n</html>", "a web page"),
        (json.dumps(H.real.tolist()), "JSON"),
        (json.dumps(H.real[:, :1].tolist()), "JSON"),
        (json.dumps(H.real.tolist(), indent=2), "JSON"),
        (json.dumps({"H": H.real.tolist()}, indent=2), "JSON"),
        (json.dumps([{"re": 1.5, "im": 2}]), "JSON"),
        (str(H), "a printed array"),
        (str(USERS.real), "a printed array"),
        (str(np.ones((99, 99))), "a printed array"),
        (repr(H.real), "a printed array"),
    ],
    ids=lambda value: value[:16],
)
def test_text_that_is_no_matrix_is_told_what_it_is(tmp_path, text, message, encoding):
    with pytest.raises(ValueError, match=message):
        load_text(tmp_path, text, encoding)


@pytest.mark.parametrize("text", ["[[1.5 2]\n [3 4]]", "[[1.5, 2],\n [3, 4]]", '{"fc": "high"}\n1.5,2\n3,4'])
def test_brackets_around_plain_rows_still_load_within_the_limit(tmp_path, text):
    assert_array_equal(load_text(tmp_path, text), [[1.5, 2], [3, 4]])
    with pytest.raises(ValueError, match="too large"):
        load_channel(tmp_path / "H.txt", max_bytes=40)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (["[Content_Types].xml", "xl/workbook.xml"], "workbook. Save the sheet as CSV"),
        (["mimetype", "content.xml"], "workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "workbook"),
        (["H/data.pkl", "H/data/0", "H/version"], "PyTorch"),
        (b"\x80\x02\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19.", "PyTorch"),
    ],
    ids=["xlsx", "ods", "xls", "torch", "old torch"],
)
def test_a_workbook_and_a_pytorch_file_are_told_what_they_are(tmp_path, content, message):
    if isinstance(content, bytes):
        (tmp_path / "H").write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / "H", "w") as archive:
            for name in content:
                archive.writestr(name, "")
    with pytest.raises(ValueError, match=message):
        load_channel(tmp_path / "H")


def test_without_h5py_only_hdf5_is_refused(tmp_path, monkeypatch):
    write_hdf5(tmp_path / "H.h5", {"H": H})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        load_channel(tmp_path / "H.h5")
    assert_array_equal(load_channel(saved(tmp_path, H), axes="rx tx"), H)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the shared files are absent")
def test_the_shared_files():
    expected = np.load(SHARED / "expected.npy")
    assert_allclose(load_channel(SHARED / "parts.h5", "coeff_re", "rx tx", imaginary="coeff_im"), expected)
    for name, variable in ("parts.h5", "coeff_re"), ("one-row.csv", None):
        with pytest.warns(UserWarning, match="imaginary='coeff_im'|may number the rows"):
            load_channel(SHARED / name, variable, "rx tx")
    with pytest.raises(ValueError, match="Git LFS"):
        load_channel(SHARED / "not-fetched.mat")
