"""Whatever a reader skips or guesses, and could change the values, is understood or named. The ordinary is quiet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import mmwrite

from afrelay import load_channel

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

REAL = np.array([[0.52, -1.31, 0.27, 0.94], [-0.18, 0.73, 1.62, -0.45], [0.36, -0.09, -0.81, 1.17]])
COMPLEX = REAL + 1j * REAL[::-1, ::-1]


def rows(matrix, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in np.asarray(matrix, object).tolist())


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "H.txt").write_text(text, encoding="utf-8")
        return load_channel(tmp_path / "H.txt", axes="rx tx")

    return load


@pytest.mark.parametrize(
    ("line", "factor"),
    [
        ("   1.0e-07 *", 1e-7),
        ("1.0e+03  *", 1e3),
        ("Common scale factor is 1e-07", 1e-7),
        ("Common scale factor: 100", 100),
    ],
)
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, REAL[:, :2], REAL[:, :1]])
def test_a_printed_factor_is_applied(load, line, factor, matrix):
    assert_allclose(load(f"G =\n\n{line}\n\n" + rows(matrix, "   ")), factor * matrix, rtol=1e-15)


FACTORS = """x 1e-6|Channel ×10^-6|Channel × 10⁻⁶|H / 10**3|scale = 0.25|Scaled by 512
|scale_factor: 3.2e-4|multiply all values by 20
|divide by 32768|in units of 2.5e-6|H (x1000)|H * 2.5|H = 3.5e-4 *|Faktor 4|Echelle 1e-3|values times 0.001
|Gains in dB|H [dBm]|in mV|in thousandths|normalized by sqrt(2)|tx1 (dB),tx2 (dB),tx3 (dB),tx4 (dB)
|g1_db,g2_db,g3_db,g4_db|beta = 3.2e-6|1e-5 common|scaled by -100 dB|scale,0.5
|power scaled by 4|Noise 1e-9 and scale 4"""
PAIRS = """I1,Q1,I2,Q2|I_1,I_2,Q_1,Q_2|abs1,arg1,abs2,arg2|h1Abs,h1Ang,h2Abs,h2Ang|Betrag,Phase,Betrag,Phase|r0,i0,r1,i1
|Modul 1,Winkel 1,Modul 2,Winkel 2|tx1,,tx2,|tx1,tx2|tx1,tx1,tx2,tx2|Interleaved I/Q samples
|real and imaginary parts alternate|amplitude then phase|who,tx1,tx2,tx3|tx1,tx2,tx3,distance"""
ORDINARY = """Channel matrix|H =|Hall 3 at 2.4 GHz|Measured 2026-01-05 at 10:30|4x4 MIMO|3 x 4 channel|SNR 20 dB
|SNR = 20dB|snr_db = 20|SNR (dB): 20|noise power 1e-10|fc = 2.4e9|bandwidth 1e6 Hz|Phase 2 of the campaign
|Real measurements|Small-scale fading 4x4|Large scale 64 x 64 array|Rician factor 3|K-factor 10 dB
|delay spread 3e-7 s|Factory hall 2|*** Run 3 ***
|Antenna gain 3 dBi|Angle of arrival 30 deg|User channels of the hall|the hall and the yard|Version 1.0|Q1 report
|tx1,tx2,tx3,tx4|Tx 1,Tx 2,Tx 3,Tx 4|a,b,c,d|north,east,south,west|user1,user2,user3,user4|user A,user B,user C,user D
|bs1_ant1,bs1_ant2,bs2_ant1,bs2_ant2|h11,h12,h13,h14|x1,x10,x100,x1000|tx,tx,tx,tx|Exported by MATLAB R2024b"""


def cases(text):
    return text.replace("\n", "").split("|")


@pytest.mark.parametrize("form", ["{}\n{}", "# {}\n{}", "{1}% {0}\n"])
def test_a_skipped_line_that_could_change_the_values_is_named(load, form):
    for lines, message in (FACTORS, "a factor or a unit"), (PAIRS, "pairs"):
        for line in cases(lines):
            with pytest.warns(UserWarning, match=f"line [14] is skipped, but .*{message}") as caught:
                assert_array_equal(load(form.format(line, rows(REAL))), REAL)
            assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("matrix", [REAL, COMPLEX, np.round(10 * REAL).astype(int)])
def test_ordinary_titles_and_headers_are_quiet(load, matrix):
    for line in cases(ORDINARY):
        assert_array_equal(load(f"{line}\n" + rows(matrix)), matrix)
        assert_array_equal(load(f"# {line}\n" + rows(matrix, " ")), matrix)


def test_the_advice_on_pairs_gives_the_channel(load):
    parts = np.stack([COMPLEX.real, COMPLEX.imag], -1)
    with pytest.warns(UserWarning, match=r"H\[\.\.\., ::2\] and H\[\.\.\., 1::2\].*re \+ 1j \* im"):
        H = load("# I Q I Q I Q I Q\n" + rows(parts.reshape(3, 8), " "))
    assert_array_equal(H[..., ::2] + 1j * H[..., 1::2], COMPLEX)


@pytest.mark.parametrize("labels", [[4, 9, 21], [21, 4, 9], [1, 1, 2], ["1.00e+00", "2.00e+00", "3.00e+00"]])
@pytest.mark.parametrize("column", [0, 4])
def test_a_column_of_labels_is_named_without_a_header(load, labels, column):
    with pytest.warns(UserWarning, match=f"column {column + 1} may number the rows"):
        load(rows(np.insert(COMPLEX.astype(object), column, labels, axis=1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,tx1,tx2\n8,5,-3\n2,7,4", "not all antennas"),
        ("time,left,right\n0.1,5.5,3.5\n0.2,7.5,4.5", "not all antennas"),
        ("tx1,tx10,tx11,tx2\n" + rows(COMPLEX), "another order"),
        ("2 2\n" + rows(REAL.reshape(-1, 2)[:4], " "), "or state the size"),
        ("10,20,30,40\n" + rows(REAL), "may number the columns"),
        (f"# draw 1\n{rows(REAL)}# draw 2\n{rows(REAL)}", r"H.reshape\(2, 3, -1\)"),
        ("\n".join([rows(REAL)] * 3), r"H.reshape\(3, 3, -1\)"),
    ],
)
def test_numbers_that_may_not_be_entries_of_one_matrix_are_named(load, text, message):
    with pytest.warns(UserWarning, match=message):
        load(text)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 1, 1], [1, 0.5j, -0.5], [1, -0.5, 0.5j]],
        [[2, 0.5, 0.25], [0, 1.5, 0.5], [0, 0, 3]],
        [[0.5, 0], [0.25, 1]],
        [[-2, 2, 0], [1, 0, 1], [0, -2, 2]],
        [[4.0, 0.5], [9, 0.25], [21, 0.75]],
        [[3, 7, 1], [5, 2, 8], [9, 4, 6]],
    ],
)
def test_whole_numbers_that_are_entries_are_quiet(load, matrix):
    assert_array_equal(load(rows(matrix)), matrix)


def test_a_matrix_market_file_is_refused_with_its_reader(tmp_path):
    mmwrite(tmp_path / "H.mtx", COMPLEX)
    with pytest.raises(ValueError, match=r"Matrix Market.*scipy\.io\.mmread"):
        load_channel(tmp_path / "H.mtx")


def test_octaves_hdf5_has_octaves_axes(tmp_path):
    H = np.stack([COMPLEX, 2 * COMPLEX], -1)
    with h5py.File(tmp_path / "H.h5", "w") as file:
        for name in "H", "s/value/H", "unmarked":
            file[f"{name}/value"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        file["empty/value"] = [0, 3]
        file["empty"].attrs["OCTAVE_EMPTY_MATRIX"] = 1
        for name in "H", "s", "s/value/H", "empty":
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    for name, axes in ("H", "rx tx batch"), ("s.value.H", "rx tx batch"), ("unmarked", "batch tx rx"):
        assert_array_equal(load_channel(tmp_path / "H.h5", f"{name}.value", axes), [COMPLEX, 2 * COMPLEX])
    with pytest.raises(ValueError, match="an empty array"):
        load_channel(tmp_path / "H.h5", "empty.value")


@pytest.mark.parametrize("attribute", ["scale_factor", "add_offset", "MATLAB_class"])
def test_an_attribute_that_bears_on_the_values_is_named(tmp_path, attribute):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file["H"] = REAL
        file["H"].attrs.update({attribute: 2, "frequency_offset": 3})
    with pytest.warns(UserWarning, match=f"{attribute}' of H is not applied"):
        assert_array_equal(load_channel(tmp_path / "H.h5", axes="rx tx"), REAL)


def test_a_group_is_found_under_each_of_its_names(tmp_path):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file["a/inner/H"] = COMPLEX
        file["latest"], file["a/other"], file["a/top"] = file["a"], file["a/inner"], file["/"]
    for name in None, "a.inner.H", "latest.inner.H", "/latest/other/H", "latest.top.a.top.latest.other.H":
        assert_array_equal(load_channel(tmp_path / "H.h5", name, "rx tx"), COMPLEX)
    with pytest.raises(ValueError, match=r"latest \(the same group as a\)"):
        load_channel(tmp_path / "H.h5", "latest.G")
