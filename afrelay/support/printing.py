"""Tables as text, and printing on a stream that cannot encode everything, such as a redirected output on Windows."""

import codecs
import io
import sys
from collections.abc import Sequence
from itertools import zip_longest

_ERRORS = "afrelay-stand-in"


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """# for the blocks of a progress bar, and an escape for any other character, so that none is lost."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return "#" if "█" <= character <= "▏" else ascii(character)[1:-1], error.start + 1


codecs.register_error(_ERRORS, _stand_in)


def tolerate_any_text() -> None:
    """For the command, which owns its streams."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERRORS)


def printable(text: str) -> str:
    """The text, with a stand-in for each character that the standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _ERRORS).decode(encoding)


def say(text: str) -> None:
    """Print a line at once, on a stream that is the caller's and stays as it is."""
    print(printable(text), flush=True)


def aligned(rows: Sequence[Sequence[str]], least_widths: Sequence[int] = ()) -> list[str]:
    """The lines of a table, whose first column is flush left and whose others are flush right."""
    columns = zip_longest(*rows, [" " * width for width in least_widths], fillvalue="")
    first, *others = (max(map(len, column)) for column in columns)
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
