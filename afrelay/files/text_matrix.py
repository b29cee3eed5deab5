"""One matrix in a text file. What could be read in two ways is refused, with the line and the cause."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from typing import BinaryIO, TextIO

import numpy as np

from afrelay.files.contents import NUMBER_BYTES, Refused, SizeLimit, TooLarge, Variable
from afrelay.files.text_doubts import doubts_of_skipped
from afrelay.files.text_labels import DELETE_LABELS, check_header, check_numbering, doubts_of_labels, is_title
from afrelay.files.text_lines import Line, excerpt, read_lines
from afrelay.files.text_numbers import NUMBER, is_row, resembles_number, split, values

BLOCK = 2**12  # numbers that are converted at once
ABOVE = ". If the line is a title or a header, start it with #"
MAX_DOUBTS = 5  # skipped lines that are named in warnings

# How MATLAB and Octave print a factor that is common to all entries.
PRINTED_FACTOR = re.compile(r"(Common scale factor(?: is|:)? +)?(\d++\.?\d*+(?:e[+-]\d+)?)(?(1)| +\*)")

# These two search a row's numbers, joined by bars.
UNCLEAR_SIGN = re.compile(r"(?:^|\|)([^|(\[ ]++ ++[+-][^| ]++)(?=\||$)")  # 1 -2j
THOUSANDS = re.compile(r"(?<![^|])[+-]?[1-9][0-9]{0,2},[0-9]{3}(?![^|])")  # 1,234


def list_text(stream: BinaryIO, encoding: str, other: Refused | None) -> dict[str, Variable]:
    """The file's one matrix. `other` says what the file is instead, if its lines turn out not to be rows."""
    doubts: list[str] = []

    def read(limit: SizeLimit, fields: Sequence[str]) -> np.ndarray:
        text = io.TextIOWrapper(stream, encoding, errors="replace")
        try:
            return _read(text, limit, doubts)
        except Refused as error:
            raise (error if isinstance(error, TooLarge) else other or error) from None
        finally:
            text.detach()

    return {"matrix": Variable("in a text file", None, read, doubts)}


def _read(text: TextIO, limit: SizeLimit, doubts: list[str]) -> np.ndarray:
    """The matrix. The first row of numbers sets the pattern by which the lines above and below are judged."""
    lines, header, printed, factor = read_lines(text, limit), Line(0, ""), None, 1.0
    for first in lines:
        if not printed and (found := PRINTED_FACTOR.fullmatch(first.text.strip())):
            printed, factor = first, float(found[2])
        elif any(is_row(first.text, delimiter) for delimiter in {_likely_delimiter(first), ",", " "}):
            break
        else:
            header = first
    else:
        raise _without_rows(read_lines(text, limit))
    delimiter = _delimiter(header, first, lines)
    width = sum(map(bool, split(first.text, delimiter)))

    lines = (line for line in read_lines(text, limit) if line != printed)
    for line in takewhile(lambda line: line.number < first.number, lines):  # which also takes `first`
        if not is_title(fields := split(line.text, delimiter), delimiter, width):
            raise _no_number(line, fields, ABOVE)
    matrix, top = _matrix(_rows(first, lines, delimiter), limit)
    check_header(header, first, delimiter, matrix)
    check_numbering(first, split(header.text, delimiter), top, matrix)
    doubts += islice(doubts_of_labels(first, top[0], matrix), 1)
    lines = (line for line in read_lines(text, limit, comments=True) if line != printed)
    doubts += islice(doubts_of_skipped(lines, first, delimiter, matrix), MAX_DOUBTS)
    return (matrix if matrix.imag.any() else matrix.real) * factor


def _matrix(rows: Iterable[list[str]], limit: SizeLimit) -> tuple[np.ndarray, list[list[str]]]:
    """The values of all rows, and the first two rows as they are written."""
    blocks, pending, top = [], [], []
    for count, row in enumerate(rows, 1):
        if count * len(row) * NUMBER_BYTES > limit.max_bytes:
            limit.count((count, len(row)))
        if count <= 2:
            top.append(row)
        pending += row
        if len(pending) >= BLOCK:
            blocks += [values(pending[start : start + BLOCK]) for start in range(0, len(pending), BLOCK)]
            pending = []
    return np.concatenate([*blocks, values(pending)]).reshape(count, -1), top


def _likely_delimiter(line: Line) -> str:
    return next((delimiter for delimiter in ";\t," if delimiter in line.text), " ")


def _delimiter(header: Line, first: Line, rest: Iterable[Line]) -> str:
    """The delimiter. Between commas and spaces, the first line that only one of them can read decides."""
    for delimiter in ";\t":
        if delimiter in first.text and is_row(first.text, delimiter):
            return delimiter
    if "\t" in first.text.strip() and not is_row(first.text, ","):
        return "\t"  # a space within a field may separate thousands
    undecided = None
    for line in chain([first], (line for line in rest if "," in line.text)):
        by_commas, by_spaces = is_row(line.text, ","), is_row(line.text, " ")
        if by_commas != by_spaces:
            return "," if by_commas else " "
        if by_commas and not undecided and split(line.text, ",") != split(line.text, " "):
            undecided = line
    if undecided and not re.fullmatch(r"[^,]+,[^, ][^,]*", header.text):  # which names two columns
        raise undecided.error(
            f"the comma in {excerpt(undecided.text)} may be a decimal comma or separate two columns. "
            "End each line with a semicolon for the former, or with a comma for the latter"
        )
    return ","


def _rows(first: Line, rest: Iterable[Line], delimiter: str) -> Iterator[list[str]]:
    """The fields of each line, checked to be numbers in the columns of the first line."""
    pattern = split(first.text, delimiter)
    margin = len(list(takewhile(lambda field: not field, pattern)))  # a sheet's first columns may be empty
    point = comma = None
    comma_is_decimal = delimiter == ";"
    for line in chain([first], rest):
        fields = split(line.text, delimiter)
        if any(fields[:margin]):
            raise first.error(
                f"column 1 is empty, but not on line {line.number}: a number is missing, or this is a header. "
                + DELETE_LABELS
            )
        row = fields[margin:]
        if not all(map(NUMBER.fullmatch, row)):
            raise _no_number(line, fields, margin=margin)
        if len(fields) != len(pattern):
            raise line.error(
                f"expected {len(pattern) - margin} numbers as on line {first.number}, found {len(row)}"
            )
        numbers = "|".join(row)
        if delimiter == " " and " " in numbers and (found := UNCLEAR_SIGN.search(numbers)):
            raise line.error(
                f"{excerpt(found[1])} may be one number or two. "
                "Put spaces on both sides of the sign or on neither, or separate the columns with commas"
            )
        point = point or (line if "." in numbers else None)
        if "," in numbers:
            comma = comma or line
            comma_is_decimal = comma_is_decimal or "," in THOUSANDS.sub("", numbers)
        if point and comma:
            raise line.error(
                f"expected one decimal mark, found a point on line {point.number} and a comma on line {comma.number}"
            )
        yield row
    if comma and not comma_is_decimal:
        raise comma.error(
            f"the commas in {excerpt(comma.text)} may mark decimals or thousands. "
            "Write decimal points, and no marks for thousands"
        )


def _no_number(line: Line, fields: list[str], advice: str = "", margin: int = 0) -> Refused:
    for column, field in enumerate(fields[margin:], margin + 1):
        if not NUMBER.fullmatch(field):
            found = excerpt(field) if field else "an empty field"
            if len(fields) > 1 and field and not resembles_number(field):
                advice += ". If the column holds labels or remarks, delete it"
            return line.error(f"expected a finite number in column {column}, found {found}{advice}")
    return line.error(f"expected the delimiter of the rows below, found {excerpt(line.text)}{advice}")


def _without_rows(lines: Iterable[Line]) -> Refused:
    """The error for a file without one good row. It names the line that comes closest."""

    def fields(line: Line) -> list[str]:
        return split(line.text, _likely_delimiter(line))

    closest = max(lines, key=lambda line: sum(map(resembles_number, fields(line))), default=None)
    if closest is None:
        return Refused("expected rows of numbers, found a text file with only comments or empty rows")
    return _no_number(closest, fields(closest), ". This text file has no row of numbers alone")
