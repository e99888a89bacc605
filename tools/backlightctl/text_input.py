"""Text as editors and shells save it: UTF-8, UTF-16 or UTF-32, with any line ends."""

import codecs
import re

ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")  # the last is a stray mark

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(Exception):
    """The message reads on from the input's name."""


def lines(raw: bytes, wanted: str) -> list[str]:
    """Bytes in a legacy code page, which a file does not name, come back as lone surrogates."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:2].count(0) == 1:  # UTF-16 with no mark
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
    except UnicodeDecodeError:
        raise NotText(f"is damaged {encoding.upper()}; save it as UTF-8") from None
    if "\0" in text:
        raise NotText(f"is not text; give {wanted}")
    return re.split(r"\r*\n|\r", text.rstrip("\x1a"))  # DOS's end of file
