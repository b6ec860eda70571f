"""Text as editors and other systems save it."""

from __future__ import annotations

import codecs
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes point to. UTF-8 is to be read with `surrogateescape`."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[0:4:2].count(0) + start[1:4:2].count(0) == 2:
        if start[1] == start[3] == 0:
            return "utf-16-le"
        if start[0] == start[2] == 0:
            return "utf-16-be"
    return "utf-8-sig"


def mend(text: str) -> str:
    """Take the bytes that were not UTF-8 for Latin-1. They can matter only in comments and as spaces."""
    return text if text.isascii() else re.sub("[\udc80-\udcff]", lambda m: chr(ord(m[0]) - 0xDC00), text)


def fortran_exponents(text: str) -> str:
    """Spell 1.5D+03, and 1.5-103 as Fortran prints it, in the way that Python reads."""
    return re.sub(r"(?<=[\d.])(?:[dD](?=[-+]?\d)|(?=[-+]\d{3}\b))", "E", text)
