"""The lines that the text reader skips, wherever they could change the channel.

The reader assumes that the numbers are the entries of one matrix, as they stand. Every skipped line is searched
for a sign of the contrary: a factor or a unit, columns of different kinds, or several matrices. A sign is no
proof, so it gives a warning that says what to do.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from afrelay.files.text_labels import DELETE_LABELS
from afrelay.files.text_lines import Line, excerpt
from afrelay.files.text_numbers import is_row, split

COMBINE_PARTS = "Combine the parts H[..., ::2] and H[..., 1::2], as in re + 1j * im or abs * exp(1j * angle)"

# A factor or a unit, in lower case. What _SETTING matches is removed first.
_SCALING = re.compile(
    r"""(?<![\w.]) (?: 1(?:\.0*+)?e\+?\d | \d[\d.]*+[ed]-\d | 0?\.00++1 | (?:10|2)(?:\^|\*\*|⁻) )  # 1e-5, 10^-5
    | (?<![\w.+-]) \d[\d.e+-]*+ \ *+ [*×] \ *+ (?:[a-z(\[]|$)  # 2.5 * H
    | (?<![\d*\ ,;\t]) \ *+ (?:[*×]|\bx) \ *+ (?:\d++[.e]\d|1000) | /\ *+1000  # H * 2.5, (x1000)
    | (?: s[ck]al(?:e|ed|ing|ierung) | multipl(?:y|ied|ier) | divi(?:de|ded|sor) | \btimes | \bunits\ of
        | (?:normali[sz]|attenuat|amplifi)ed\ by | normali[sz]ation | ^(?:fa[ck]tor|gain|offset) )
      (?:[\W_]|fa[ck]tor|by|with|of|is|up|down|all|each|values?|entries){0,20}+
      (?:\d++(?!\ ?x\ ?\d)|sqrt)  # scaled by 4, but not small-scale 4x4
    | (?<![a-z]) (?:db[mw]?|decibels?|[mµμun]v|(?:thousand|million)(?:th)?s) (?![a-z]|\W*+\d)  # in dB
    """,
    re.VERBOSE,
)
# What makes a number a setting of the experiment: a meaning of its own, or a unit that no channel has.
_SETTING = re.compile(
    r"""(?:noise|sigma|variance|power|level|floor|snr|tol|tolerance|fc|freq|frequency|bandwidth)
      (?:[\W_]|is|of){0,9}+ \d[\d.e^+-]*+ (?:\ ?db)?
    | (?<![\w.+-]) [+-]?\d[\d.e^+-]*+ \ ?(?:[kmg]?hz|[mnu]?[smw])\b""",
    re.VERBOSE,
)
_LEVEL = re.compile(r"(?<![\w.])([\d.]++) ?db")  # in "20 dB", the unit is that of the number
_WORD = re.compile(r"[A-Z]?[a-z]++|[A-Z]+(?![a-z])")
_PARTS = [
    ({"re", "real"}, {"im", "imag", "imaginary"}),
    ({"i", "iq", "inphase", "phase"}, {"q", "iq", "quadrature"}),
    ({"abs", "amp", "amplitude", "mag", "magnitude", "modulus", "gain"}, {"ang", "angle", "arg", "phase"}),
]
_ANGLES = {"angle", "arg", "deg", "degrees", "phase", "phi", "rad", "theta"}
_LABELS = {"freq", "frequency", "id", "idx", "index", "row", "rx", "subcarrier", "time", "ue", "user"}


def doubts_of_skipped(
    lines: Iterable[Line], first: Line, delimiter: str, matrix: np.ndarray
) -> Iterator[str]:
    """A warning for each title, header or comment that is not ordinary, and for gaps that part equal blocks."""
    blocks: list[int] = []
    captions: Counter[str] = Counter()
    previous, real = -1, ~np.asarray(matrix.imag.any(0))
    for line in lines:
        if line.is_comment or line.number < first.number:
            captions[_stem(line.text)] += 1
            if doubt := _doubt(line, delimiter, matrix, real):
                yield f"line {line.number} {doubt}"
        else:
            blocks.append(blocks.pop() + 1 if line.number == previous + 1 else 1)
            previous = line.number
    captioned = any(count == len(blocks) for stem, count in captions.items() if stem)
    if min(blocks) == max(blocks) > 1 and len(blocks) > (1 if captioned else 2):
        yield (
            f"its rows come in {len(blocks)} equal blocks, which are read as one matrix. If they are "
            f"realizations, use H.reshape({len(blocks)}, {blocks[0]}, -1). If not, close the gaps"
        )


def _doubt(line: Line, delimiter: str, matrix: np.ndarray, real: np.ndarray) -> str | None:
    """Why a title, a header or a comment may bear on the values, and what to do. `real` marks the real columns."""
    text, width = line.text.lstrip("#% \t"), matrix.shape[1]
    names = [name for name in split(text, delimiter) if name]
    if len(names) == 1:  # a comment need not have the delimiter of the rows
        names = text.replace(",", " ").split()
    if is_row(text, delimiter) and len(names) == width:
        return "is a row of numbers, but is left out as a comment"
    if _SCALING.search(_LEVEL.sub(r"\1", _SETTING.sub("", text.lower()))):
        cause, remedy = "give a factor or a unit, which is not applied", "Convert the channel after loading"
    elif width > 1 and real.all() and _mentions_parts(text, names, width):
        cause, remedy = "describe pairs of columns, but each is read as an antenna", COMBINE_PARTS
    elif _names_other_columns(names, matrix, real):
        cause = f"mean that the {width} columns are not all antennas, as they are read"
        remedy = f"{DELETE_LABELS}. Or do they come in pairs? {COMBINE_PARTS}"
    elif len(names) == width and _is_out_of_order(names):
        cause, remedy = "put the antennas in another order, which is not applied", "Sort the columns"
    else:
        return None
    return f"is skipped, but {excerpt(text)} may {cause}. {remedy}. If the values are right, delete the line"


def _words(text: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(text)}


def _stem(text: str) -> str:
    """A name without its numbering: tx1 and Tx 2 have the same."""
    return re.sub(r"[\W\d_]", "", text.lower())


def _mentions_parts(text: str, names: list[str], width: int) -> bool:
    """Whether a line names both parts of a complex number, or heads every second column with an angle."""
    words = _words(text)
    return any(words & first and words & second for first, second in _PARTS) or (
        len(names) == width and all(bool(_words(name) & _ANGLES) == n % 2 for n, name in enumerate(names))
    )


def _names_other_columns(names: list[str], matrix: np.ndarray, real: np.ndarray) -> bool:
    """Whether a line heads the columns with something else than one antenna each."""
    if len(names) < 2 or not all(map(_stem, names)):
        return False
    series = Counter(_stem(name) for name in set(names) if re.search(r"\d", name))
    numbered = max(series.values(), default=0)
    if len(names) != len(real):
        return numbered == len(names)  # tx1, tx2 above four columns
    if numbered > 1:  # user, tx1, tx2; or a1, b1, a2, b2; or tx1, tx1, tx2, tx2
        return numbered < len(names) and bool(real.any())
    labels = np.array([bool(_words(name) & _LABELS) for name in names])  # time, left, right
    columns = matrix.real.T[labels & real & ~labels.all()]
    return any((column % 1 == 0).all() or (np.diff(column) > 0).all() for column in columns)


def _is_out_of_order(names: list[str]) -> bool:
    """Whether names that differ only in one number, such as tx1, tx10, tx2, do not rise."""
    numbers = [int(found[1]) for name in names if (found := re.fullmatch(r"\D+(\d{1,9})\D*", name))]
    return len(numbers) == len(names) and len(set(map(_stem, names))) == 1 and numbers != sorted(numbers)
