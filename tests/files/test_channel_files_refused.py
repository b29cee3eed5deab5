"""`load_channel` refuses bad files and arguments, with the cause and before it allocates."""

import gzip
import itertools
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse
from channel_writers import cells, compressed, element, matrix, save, save_elements

from afrelay.files.channels import load_channel
from afrelay.files.results import load_result

h5py = pytest.importorskip("h5py")
ALL = ["npy", "npz", "v4", "v6", "v7", "v7.3", "h5"]
ONE = element(9, np.float64(1).tobytes())


def refused(path, message, *arguments, **options):
    with pytest.raises(ValueError, match=message) as error:
        load_channel(path, *arguments, **options)
    assert str(error.value).startswith(f"{path}: ")


def refused_without_allocating(path, message, **options):
    refused(path, message, **options)  # the first call also imports the reader
    tracemalloc.start()
    try:
        refused(path, message, **options)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("path", 3, TypeError),
        ("variable", 0, TypeError),
        ("axes", None, TypeError),
        ("axes", "rx batch", ValueError),
        ("axes", "rx tx complex complex", ValueError),
        ("imaginary", 1, TypeError),
        ("cells", "complex", ValueError),
        ("axes", "rx tx time", ValueError),
        ("cells", "users", ValueError),
        ("cells", "rx tx", ValueError),
        ("shape", "2x3", TypeError),
        ("max_bytes", "1 GB", TypeError),
        ("max_bytes", float("nan"), ValueError),
    ],
)
def test_bad_arguments_are_named(name, value, error):
    with pytest.raises(error, match=f"^{name}: expected"):
        load_channel(**{"path": "unopened.mat", "shape": (2, 3), name: value})


def test_arguments_that_do_not_fit_the_array(tmp_path):
    path = save(tmp_path, "npy", H=np.ones((2, 3, 4)))
    refused(path, r"at most 2 axes for axes='rx tx', found the shape \(2, 3, 4\)", axes="rx tx")
    refused(path, "expected a cell array", cells="rx")
    refused(path, r"expected shape=\(2, 3\)", shape=(2, 3))


def test_missing_files_and_directories(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load_channel(tmp_path / "absent.mat")
    refused(tmp_path, "found a directory")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "an empty file"),
        (b"Dear reader,\r\n" * 30, "line 1: .*'Dear reader'. This text file has no row of numbers"),
        (b"# Created by Octave 9.2.0", "text file from Octave.*save -v7"),
        (b"# name: H\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n", "text file from Octave.*save -v7"),
        (b"Octave-1-L\0\1\0\0\0H", "binary file from Octave.*save -v7"),
        (gzip.compress(b"# Created by Octave 9.2.0"), "gzip file.*save -v7"),
        (b"\x89HDF\r\n\x1a\n", "truncated or damaged"),
        (bytes(500), "unknown or truncated format"),
    ],
    ids=range(8),
)
def test_other_formats_are_recognized(tmp_path, content, cause):
    (tmp_path / "H.mat").write_bytes(content)
    refused(tmp_path / "H.mat", cause)


def test_nothing_is_unpickled(tmp_path):
    class Witness:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    (tmp_path / "H.npy").write_bytes(pickle.dumps(Witness()))
    refused(tmp_path / "H.npy", "found a pickle")
    for protocol, value in itertools.product(range(6), [np.eye(2), {"H": 1}, [1.0]]):
        (tmp_path / "H.pkl").write_bytes(pickle.dumps(value, protocol))
        refused(tmp_path / "H.pkl", "found a pickle")
    refused(save(tmp_path, "npy", H=cells(Witness())), "found pickled")
    mixed = save(tmp_path, "npz", notes=cells(Witness()), H=np.eye(2))
    refused(mixed, "found pickled", "notes")
    assert load_channel(mixed, "H").shape == (1, 2, 2)
    assert not (tmp_path / "unpickled").exists()


def test_a_channel_file_is_no_result(tmp_path):
    (tmp_path / "H.csv").write_text("format,version\n1,ragged,3\n")
    for path in tmp_path / "H.csv", save(tmp_path, "h5", format="afrelay result", H=np.eye(2)):
        with pytest.raises(ValueError, match=r"expected a result from save_result, .* use load_channel"):
            load_result(path)


def test_a_zip_of_something_else(tmp_path):
    with zipfile.ZipFile(tmp_path / "H.npz", "w") as archive:
        archive.writestr("data.pkl", "")
    refused(tmp_path / "H.npz", r"in the zip archive, found data\.pkl")


@pytest.mark.parametrize("form", ALL)
def test_truncated_files(tmp_path, form):
    path = save(tmp_path, form, H=np.random.default_rng(0).normal(size=(8, 8)))
    content = path.read_bytes()
    for length in 30, 100, 131, len(content) // 2, len(content) - 1:
        path.write_bytes(content[:length])
        refused(path, "truncated")


@pytest.mark.parametrize("form", ALL)
def test_empty_arrays_and_numbers_that_are_not_finite(tmp_path, form):
    refused(save(tmp_path, form, H=np.zeros((0, 3))), r"an empty array of shape \(0, 3\)")
    H = np.array([[1, np.nan], [complex(0, np.inf), 1]])
    refused(save(tmp_path, form, H=H), r"2 NaN or infinite, the first at \(0, 0, 1\)")


@pytest.mark.parametrize("form", ["v7", "v7.3"])
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({}, "no variables"),
        ({"H": "words"}, "text"),
        ({"H": {}}, "a struct without fields"),
        ({"H": cells()}, "an empty array"),
        ({"H": cells(np.zeros((0, 0)))}, "only empty cells"),
        ({"H": cells(np.eye(2), "words")}, "text"),
        ({"H": cells(cells(np.eye(2), "words"))}, "text"),
    ],
)
def test_values_that_are_no_channel(tmp_path, form, variables, cause):
    refused(save(tmp_path, form, **variables), f"found {cause}")


@pytest.mark.parametrize("form", ALL)
def test_the_size_limit_counts_16_bytes_for_a_number(tmp_path, form):
    path = save(tmp_path, form, H=np.zeros((1000, 300), "u1"))
    refused_without_allocating(path, r"max_bytes=4_799_999 .*\(1000, 300\).*4_800_000", max_bytes=4_799_999)
    assert load_channel(path, max_bytes=4_800_000).shape == (1, 1000, 300)


@pytest.mark.parametrize("form", ["v7", "v7.3"])
def test_the_size_limit_adds_up_cells(tmp_path, form):
    refused(save(tmp_path, form, H=cells(*np.zeros((3, 10, 10), "u1"))), "too large", max_bytes=4000)


@pytest.mark.parametrize("form", ALL[1:])
def test_a_large_neighbor_is_not_read(tmp_path, form):
    path = save(tmp_path, form, A=np.zeros((300, 300)), H=np.eye(2))
    assert load_channel(path, "H", max_bytes=1000).shape == (1, 2, 2)


def test_headers_that_claim_too_much(tmp_path):
    huge = (10**5, 10**5)
    with open(tmp_path / "H.npy", "wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": huge})
    refused_without_allocating(tmp_path / "H.npy", "too large")
    (tmp_path / "H.mat").write_bytes(struct.pack("<5i", 0, *huge, 0, 2) + b"H\0")
    refused_without_allocating(tmp_path / "H.mat", "too large")
    refused_without_allocating(save_elements(tmp_path, matrix(1, (1, 1), matrix(1, huge))), "too large")
    for form in "v4", "v7", "v7.3":
        refused_without_allocating(save(tmp_path, form, H=scipy.sparse.csc_array((10**7, 100))), "too large")


def test_version_73_reads_only_the_field_named(tmp_path):
    path = save(tmp_path, "v7.3", s={"H": np.eye(2)})
    with h5py.File(path, "r+") as file:
        file["s"].create_dataset("raw", (10**5, 10**5), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    assert load_channel(path, "s.H").shape == (1, 2, 2)
    refused_without_allocating(path, "too large", variable="s.raw")


def test_compressed_data_that_outgrows_its_header(tmp_path):
    path = save_elements(tmp_path, compressed(matrix(6, (1, 1), element(9, bytes(2**22)))))
    refused_without_allocating(path, "too large", max_bytes=2**20)
    path = save_elements(tmp_path, compressed(matrix(6, (1, 1), ONE) + bytes(2**22)))
    refused_without_allocating(path, "longer than its header")


@pytest.mark.parametrize(
    "variable",
    [
        matrix(6, (1, 1), element(8, bytes(8))),
        matrix(1, (2, 1), matrix(6, (1, 1)), matrix(6, (1, 1), ONE)),
        matrix(5, (1, 1), element(5, struct.pack("<i", 10**9)), element(5, struct.pack("<2i", 0, 1)), ONE),
        matrix(6, (-1, 1), ONE),
        compressed(matrix(6, (1, 1), ONE))[:-4] + bytes(4),
    ],
    ids=["unknown type", "missing data", "sparse index", "negative size", "checksum"],
)
def test_damaged_elements(tmp_path, variable):
    refused(save_elements(tmp_path, variable), "damaged")


def test_hdf5_never_reads_another_file(tmp_path):
    other = save(tmp_path, "v7.3", H=np.eye(2)).rename(tmp_path / "other.mat")
    path = save(tmp_path, "v7.3", s={"H": np.eye(2)})
    with h5py.File(path, "r+") as file:
        file["linked"] = h5py.ExternalLink(other, "H")
        file["s/soft"] = h5py.SoftLink("/linked")
        file.create_dataset("stored", (2, 2), "f8", external=[(other, 0, 32)])
        layout = h5py.VirtualLayout((2, 2), "f8")
        layout[:] = h5py.VirtualSource(other, "H", (2, 2))
        file.create_virtual_dataset("virtual", layout)
        file["cell"] = np.array([[file["stored"].ref]], h5py.ref_dtype)
        for name, kind in ("stored", "double"), ("virtual", "double"), ("cell", "cell"):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    for name in "linked", "s.soft", "stored", "virtual", "cell":
        refused(path, "never followed", name)
    assert load_channel(path, "s.H").shape == (1, 2, 2)


def test_hdf5_objects_and_cells_that_hold_themselves(tmp_path):
    path = save(tmp_path, "v7.3", loop=cells(np.eye(2)), log=np.ones((1, 6), "u4"))
    with h5py.File(path, "r+") as file:
        file["loop"][0, 0] = file["loop"].ref
        file["log"].attrs["MATLAB_class"] = np.bytes_("table")
    refused(path, "damaged", "loop")
    refused(path, "found a MATLAB object", "log")
