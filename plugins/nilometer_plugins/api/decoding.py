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


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends, spaces, digits and minus signs.

    What is not Unicode is taken for Windows-1252. Numbers and dates are the same in every code page.
    """
    found = encoding or encoding_of(content) or "utf-8"
    text = codecs.getincrementaldecoder(found)("replace").decode(content)
    if found == "utf-8" and not encoding and (damaged := text.count("\ufffd")):
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        text = content.decode("cp1252", "replace") if 2 * damaged > beyond_ascii else text
    text = text.rstrip("\0\x1a")
    for old, new in _LOOKALIKES.items():
        text = text.replace(old, new)
    return text
