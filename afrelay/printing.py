"""Printing on a stream that cannot encode everything, such as a redirected output on Windows."""

import codecs
import io
import sys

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
