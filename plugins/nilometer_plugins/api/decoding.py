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
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
_INVISIBLE = "\ufeff\u200b\x1a"


def encoding_of(head: bytes) -> str | None:
    """The Unicode encoding that a file starting with `head` appears to have, or None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:2048]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None if re.search(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0")) else "utf-8"


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, spaces and minus signs; and whether its code page was a guess.

    What is not Unicode is taken for Windows-1252. Numbers and dates are the same in every code page.
    """
    found, guessed = encoding or encoding_of(content) or "utf-8", False
    try:
        errors = "strict" if found == "utf-8" and not encoding else "replace"
        text = codecs.getincrementaldecoder(found)(errors).decode(content)
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", "replace"), True
    for old, new in (_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(old, new)
    return text.rstrip("\0"), guessed
