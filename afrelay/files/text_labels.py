"""Telling a text file's titles, headers and row numbers from its matrix."""

import re
from collections.abc import Iterator

import numpy as np

from afrelay.files.text_lines import Line, excerpt
from afrelay.files.text_numbers import resembles_number, split

DELETE_LABELS = "Delete any labels of rows and columns (in pandas, pass index=False and header=False)"
REMEDY = DELETE_LABELS + ". If it is data, write {} as {:.1f}"
IMAGINARY_NAME = re.compile(r"(?<![a-z])(?:im|imag|imaginary)(?![a-z])|^q$", re.IGNORECASE)
STARTS_AS_NUMBER = re.compile(r"[(\[]?[+-]?\.?[0-9]")
INTEGER = re.compile(r"[+-]?[0-9]+")


def is_title(fields: list[str], delimiter: str, width: int) -> bool:
    """Whether a line above a matrix of `width` columns is words, and not a row with a label or a mistake."""
    filled = list(filter(None, fields))
    numbers = sum(map(resembles_number, filled))
    if len(filled) != width:
        return 2 * numbers <= len(filled) and numbers < width
    if 2 * sum(bool(STARTS_AS_NUMBER.match(field)) for field in filled) > width:  # as in 1.5dB,2.5dB
        return False
    return 2 * numbers < width if delimiter == " " else not numbers


def check_header(header: Line, first: Line, delimiter: str, matrix: np.ndarray) -> None:
    """Refuse a matrix whose header shows that a column is missing, or does not hold entries of it."""
    names, first_row = split(header.text, delimiter), split(first.text, delimiter)
    if delimiter != " " and len(first_row) < len(names) <= len(first.text.split(delimiter)):
        raise first.error(f"column {len(names)} is empty, but line {header.number} names it")
    if len(names) != len(first_row):
        return
    if first_row[0] and not names[0]:
        raise header.error(f"column 1 has no name, so it may label the rows. {DELETE_LABELS}")
    imaginary = next(filter(IMAGINARY_NAME.search, names), None)
    if imaginary and len(names) > 1 and not matrix.imag.any():
        raise header.error(
            f"{excerpt(imaginary)} names a column of imaginary parts. Write each entry as one number, such as "
            "1+2i, or start this line with # to read the columns as they are"
        )


def check_numbering(first: Line, names: list[str], top: list[list[str]], matrix: np.ndarray) -> None:
    """Refuse a first row or column that counts 0, 1, 2 or 1, 2, 3 and looks unlike the rest of the matrix.

    `names` are the header's, and `top` is the first two rows as written.
    """
    if not any(map(str.isdigit, "".join(top[0]))):
        raise first.error("i and j may be a header or imaginary units. Delete the line, or write 1i")
    if min(matrix.shape) < 2:
        return
    width, stems = matrix.shape[1], {name.rstrip("0123456789") for name in names}  # tx1, tx2, ... have one
    named_apart = len(names) == width - 1 > 1 or (len(names) == width and len(stems) > 1)
    remedy = REMEDY.format(top[0][0], matrix[0, 0].real)
    if _counts(matrix[0], top[0]) and _few_integers(top[1]):
        raise first.error(f"this row may number the columns. {remedy}")
    looks_apart = named_apart or _few_integers(top[0][1:] + top[1][1:])
    if _counts(matrix[:, 0], [top[0][0], top[1][0]]) and looks_apart:
        raise first.error(f"column 1 may number the rows. {remedy}")


def _counts(numbers: np.ndarray, written: list[str]) -> bool:
    return numbers[0] in (0, 1) and (np.diff(numbers) == 1).all() and all(map(INTEGER.fullmatch, written))


def _few_integers(written: list[str]) -> bool:
    return 2 * sum(bool(INTEGER.fullmatch(field)) for field in written) < len(written)


def doubts_of_labels(first: Line, written: list[str], matrix: np.ndarray) -> Iterator[str]:
    """The first row, or any column, whose whole numbers may be labels. One `written` as 1.0 is data."""
    whole, row = (matrix.imag == 0) & (matrix.real % 1 == 0), matrix[0].real
    others, suspects = whole[:, ~whole.all(0)], []
    is_size = len(row) <= 3 and row[0] > 1 and len(matrix) - 1 in (row[0], row[:2].prod(), row[-1])
    # pandas heads a single column with 0.
    is_header = _like_labels(row, whole[1:]) and (len(row) > 1 or row[0] == 0)
    if len(matrix) > 1 and whole[0].all() and (is_header or (is_size and not whole[1:, -1].all())):
        suspects.append((0, "this row may number the columns or state the size"))
    for n in np.flatnonzero(whole.all(0)).tolist():
        if len(row) > 1 and _like_labels(matrix[:, n].real, others, is_first=n == 0):
            suspects.append((n, f"column {n + 1} may number the rows"))
    for n, what in suspects:
        # A vector often starts with 1, as a steering vector does. If that is written 1+0i, it is data.
        is_data = min(matrix.shape) == 1 and (matrix.size < 3 or re.search("[ij]", written[n].lower()))
        if not (is_data or written[n].endswith(".0")):
            yield f"line {first.number}: {what}, but is read as data. {REMEDY.format(written[n], row[n])}"


def _like_labels(numbers: np.ndarray, others_whole: np.ndarray, is_first: bool = True) -> bool:
    """Whether whole numbers come first and count 0, 1, 2, or rise or all differ while few others are whole."""
    if is_first and len(numbers) > 2 and (numbers == np.arange(len(numbers))).all():
        return True
    rise = (is_first or len(numbers) > 2) and numbers[-1] > numbers[0] and (np.diff(numbers) >= 0).all()
    alone = is_first and len(numbers) == 1
    differ = len(set(numbers)) == len(numbers) > 2
    return (rise or alone or differ) and numbers.min() >= 0 and 4 * others_whole.sum() < others_whole.size
