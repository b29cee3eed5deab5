"""A text file gives the matrix that was written, or an error that names the line."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from afrelay.files.channels import load_channel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "H.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_channel(tmp_path / "H.csv", axes="rx tx", **options)

    return load


def random_file(rng):
    """A random matrix, and a file that holds it in a random spelling."""

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    rows, columns = rng.integers(1, 6, 2)
    H = rng.normal(size=(rows, columns, 2)) @ [1, 1j] * 10.0 ** rng.integers(-9, 9)
    delimiter, unit, space = any_of(",", ", ", ";", "\t", " ", "   "), any_of("i", "j", "im"), any_of("", " ")
    digits, around = any_of("{:.17e}", "{:.17E}", "{!r}"), any_of("{}", "({})", '"{}"', "[{}]")
    mark, minus, end = any_of(".", ","), any_of("-", "−"), any_of("", delimiter)
    if rng.random() < 0.25:
        H, around = H.real + 0j, any_of("{}", '"{}"')
        end = ";" if columns == 1 and mark == "," else end  # or else the comma could be a delimiter
    if mark == "," and "," in delimiter:
        around = '"{}"'

    def spell(z):
        text = digits.format(z.real)
        if z.imag:
            text += space + "+-"[z.imag < 0] + space + digits.format(abs(z.imag)) + unit
        return around.format(text.replace(".", mark).replace("-", minus))

    lines = [delimiter.join(map(spell, row)) + end for row in H.tolist()]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(len(lines) + 1), any_of("", delimiter * 3, "# 2 of 3", "% note"))
    header = delimiter.join(f"tx{n}" for n in range(columns))
    lines = any_of([], ["Mesure à l'été"], [header], ["Hall, 2.4GHz", "", header]) + lines
    text = any_of("\n", "\r\n", "\r").join(lines + any_of([], [""]))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"] + ["cp1252"] * (minus == "-")
    encoding = any_of(*encodings)
    return H, ("\ufeff" * (encoding == "utf-16-be") + text).encode(encoding)


def test_random_spellings_give_the_matrix(load):
    warnings.filterwarnings("ignore", ".* equal blocks")  # as when the same note heads both halves
    rng = np.random.default_rng(0)
    for _ in range(1500):
        H, content = random_file(rng)
        assert_array_equal(load(content), H, strict=True, err_msg=repr(content))


def test_cut_and_corrupted_files_give_an_array_or_a_value_error(load):
    warnings.simplefilter("ignore", UserWarning)  # a stray # makes a row a comment
    rng, errors = np.random.default_rng(1), []
    for _ in range(2000):
        content = bytearray(random_file(rng)[1])
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(content) + 1)
            junk = rng.choice([*b'\0\n\t ,;"()[]#+-.eij019\xff'], rng.integers(3)).tolist()
            content[start : start + rng.choice([0, 1, 5, 10**6])] = junk
        try:
            channel = load(bytes(content))
        except ValueError as error:
            errors.append(str(error))
        else:
            assert channel.ndim == 2
            assert np.isfinite(channel).all()
    assert 500 < len(errors) < 1900
    assert not [error for error in errors if "damaged" in error]  # which would hide another exception


@pytest.mark.parametrize("delimiter", ",; \t")
@pytest.mark.parametrize("mistake", ["x", "1..5", "NaN", "nan+1j", "#N/A", "#DIV/0!", "-", "1+2k", "1e"])
def test_a_row_with_a_mistake_is_never_skipped(load, delimiter, mistake):
    for width in 2, 3:
        for row, column in np.ndindex(2, width):
            fields = np.full((2, width), "0.5+1i", object)
            fields[row, column] = mistake
            if (delimiter, mistake, width, column) != (" ", "-", 3, 1):
                with pytest.raises(ValueError, match=f"line {row + 2}: "):
                    load("Title\n" + "\n".join(map(delimiter.join, fields)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7", [[7]]),
        ("1,2,3\n4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("1,2\n3,4.5", [[1, 2], [3, 4.5]]),
        ("1,2,\n3,4,", [[1, 2], [3, 4]]),
        ("a,b\n5,2\n3,4", [[5, 2], [3, 4]]),
        ("1,2;\n3,4;", [[1.2], [3.4]]),
        ("1,5+2,5i\n3,4", [[1.5 + 2.5j], [3.4]]),
        ("1,5 -2,5\n3 4", [[1.5, -2.5], [3, 4]]),
        ("1,234;2,345", [[1.234, 2.345]]),
        ("1,234\t0,345", [[1.234, 0.345]]),
        ("1 + 2im -3 - 4im -5im", [[1 + 2j, -3 - 4j, -5j]]),
        ("1 + 2IM\t3J\n4\t5", [[1 + 2j, 3j], [4, 5]]),
        ("1 -2 +3", [[1, -2, 3]]),
        ("1 -2j,3 +4j", [[1 - 2j, 3 + 4j]]),
        ("(1 -2j) (3 +4j)", [[1 - 2j, 3 + 4j]]),
        ("1+i;-i;i;2+-3i", [[1 + 1j, -1j, 1j, 2 - 3j]]),
        ("1.5f0 + 2.0f-1im\t1D2\t.5\t5.", [[1.5 + 0.2j, 100, 0.5, 5]]),
        ("[[1.5, 2],\n [3, 4]]", [[1.5, 2], [3, 4]]),
        (",,\n,H,\n,5,2\n,3,4", [[5, 2], [3, 4]]),
        ("Channel at 2.4 GHz\n5 2 3 4", [[5, 2, 3, 4]]),
        ("sep=;\nRun;3;;\n5;2;3\xa0;4", [[5, 2, 3, 4]]),
        ("tx1,tx2\n1,0.5e0,\n4,2", [[1, 0.5], [4, 2]]),
        ("0.0,0.5\n1,0.25", [[0, 0.5], [1, 0.25]]),
        ("1;2\n".encode("utf-16-le"), [[1, 2]]),
    ],
)
def test_spellings(load, text, expected):
    assert_array_equal(load(text), np.array(expected, complex), strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n\n4,5", "line 3: expected 3 numbers as on line 1, found 2"),
        ("4 5\n1 2 3", "line 2: expected 2 numbers as on line 1, found 3"),
        ("1,2,3\n4,5,", "line 2: expected 3 numbers"),
        ("1\t\t3\n4\t\t6", "line 1: .* column 2, found an empty field"),
        ("1;2\n3,4", "line 2: expected 2 numbers"),
        ("1.5dB,2.5dB\n3,4", "line 1: .* found '1.5dB'"),
        ("a,b,c\n5,2,\n3,4,", "line 2: column 3 is empty, but line 1 names it"),
        ("1 2\nTotal", "line 2: .* found 'Total'"),
        ("NaN,NaN\n1.5,2", "line 1: .* found 'NaN'"),
        ("0,5\n-1,25", "line 1: .* decimal comma or separate two columns"),
        ("3\n1,5", "line 2: .* decimal comma or separate"),
        ("1,5+2i", "line 1: .* decimal comma or separate"),
        ("1,5 -2i", "line 1: .* decimal comma or separate"),
        ("1.5;2\n3;4,5", "line 2: .* a point on line 1 and a comma on line 2"),
        ("1,234\t5", "line 1: .* decimals or thousands"),
        ('"1,234",5', "line 1: .* decimals or thousands"),
        ("1 234,5\t2 345,5", "line 1: .* found '1 234,5'"),
        ("1\xa0234,5", "line 1: "),
        ("1+1j 2\n1 -2j 3", "line 2: '1 -2j' may be one number or two"),
        ("(1,2) (3,4)", "line 1: "),
        ("(1.5);2", "line 1: "),
        ('1,"2\n3,4', "line 1: "),
        ("[[1 2\n  3 4]]", "a printed array"),
        ("[1;2;3]", "a printed array"),
        ("1_000;2", "line 1: "),
        ("i,j\n1.5,2", "line 1: i and j may be a header"),
        ("0,1,2\n0.5,1.5,2.5", "line 1: this row may number the columns.*header=False"),
        ("1;2\n1+2i;3i", "line 1: this row may number the columns"),
        (",0,1\n0,0.5,1.5", "line 1: column 1 is empty, but not on line 2.*index=False"),
        (",a,b\n7,0.5,1.5", "line 1: column 1 has no name"),
        ("0,0.5,1.5\n1,2.5,3.5", "line 1: column 1 may number the rows"),
        ("rx,tx1,tx2\n1,5,7\n2,6,8", "line 2: column 1 may number the rows"),
        ('"V1" "V2"\n"1" 5 7\n"2" 6 8', "line 2: column 1 may number the rows"),
        ("rx1,1.5,2\nrx2,3,4", "line 1: .* found 'rx1'.*labels"),
        ("h_re,h_im\n0.5,1.5", "line 1: 'h_im' names a column of imaginary parts"),
        ("2026-01-05\n1.5,2", "line 1: .* start it with #"),
        ("# nothing\n,,\n", "only comments or empty rows"),
    ],
)
def test_what_is_ragged_or_ambiguous_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message) as error:
        load(text)
    assert str(error.value).partition("H.csv")[2].isascii()


def test_doubtful_rows_get_a_warning(load):
    with pytest.warns(UserWarning, match="line 2 is a row of numbers, but is left out"):
        assert_array_equal(load("5 2\n# 3 4"), [[5, 2]])
    with pytest.warns(UserWarning, match="line 1: this row may number the columns"):
        assert_array_equal(load("0,1,2\n7,5,3"), [[0, 1, 2], [7, 5, 3]])


def test_the_size_limit_stops_the_reading(load):
    content = (b"1.5," * 100 + b"\n") * 2000
    assert load(content[: 401 * 50], max_bytes=80_000).shape == (50, 100)
    for text, message in (content, r"shape \(50, 100\)"), (content.replace(b"\n", b""), "line 1"):
        tracemalloc.start()
        try:
            with pytest.raises(ValueError, match=f"too large.*{message}"):
                load(text, max_bytes=79_999)
            assert tracemalloc.get_traced_memory()[1] < 2**20
        finally:
            tracemalloc.stop()
