"""A text file's encoding, and its lines with their numbers."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

from afrelay.files.contents import Refused, SizeLimit
from afrelay.files.text_numbers import MISSING

LONG_LINE = 2**16  # characters that a line may have under any size limit
AS_ASCII = {0x2212: "-", 0x2013: "-", 0x200B: None, 0xFEFF: None}  # two minus signs, two invisible characters


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool = False

    def error(self, cause: str) -> Refused:
        return Refused(f"line {self.number}: {cause}")


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts with `head`, or None if it is not text.

    A Windows code page passes for UTF-8, as the two differ only outside the numbers.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif re.match(rb"\0?(?:[\t-~]\0){2}", head):
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    return None if re.search(r"[\x00-\x08\x0e-\x1f]", head.decode(encoding, "replace")) else encoding


def read_lines(text: TextIO, limit: SizeLimit, comments: bool = False) -> Iterator[Line]:
    """The lines from the file's start, without empty rows, and with comments only if asked."""
    text.seek(0)
    longest = int(min(max(limit.max_bytes, LONG_LINE), 2**62))
    for number, content in enumerate(iter(lambda: text.readline(longest + 1), ""), 1):
        if len(content) > longest:
            limit.check(len(content), f"line {number},")
        if not content.isascii():
            content = content.translate(AS_ASCII)
        if start := content.lstrip(' \t,;"\n\xa0'):
            is_comment = content.lstrip()[:1] in ("#", "%") and not MISSING.match(start)  # such as #N/A
            if comments or not is_comment:
                yield Line(number, content.rstrip("\n"), is_comment)
