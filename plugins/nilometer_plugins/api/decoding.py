"""Text from bytes, however the file was saved."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\0": "\ufffd",
    "\u2212": "-",
    **dict.fromkeys("\xa0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b", ""),
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.-()"},  # full-width forms
}


def encoding_of(head: bytes) -> str | None:
    """The Unicode encoding that a file starting with `head` appears to have, or None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:2048]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0")))
    return None if controls > 1 + len(head) / 200 else "utf-8"


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends, spaces, digits and minus signs.

    Bytes that are not Unicode are taken for Windows-1252. Numbers and dates are the same in every code page.
    """
    found = encoding or encoding_of(content) or "utf-8"
    guessing = found == "utf-8" and not encoding
    text = codecs.getincrementaldecoder(found)("surrogateescape" if guessing else "replace").decode(content)
    if guessing and not text.isascii():
        text = re.sub("[\udc80-\udcff]+", _as_windows, text)
    text = text.rstrip("\0\x1a")
    for old, new in _LOOKALIKES.items():
        text = text.replace(old, new)
    return text
