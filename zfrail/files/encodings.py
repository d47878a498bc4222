"""Bytes to text."""

import codecs

from ..errors import DataError, OptionError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without its mark: every other byte of Latin text is zero.
    even, odd = (content[at:400:2].count(0) for at in (0, 1))
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    encoding = encoding or _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise OptionError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(
                f"The file is not valid {encoding} ({error}). Give --encoding."
            ) from None
    lenient = content.decode("utf-8", "replace")
    if 2 * lenient.count("\ufffd") <= len(lenient) - len(lenient.encode("ascii", "ignore")):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise DataError(
            f"Line {line} is not UTF-8, though others are. Mend it, or give --encoding."
        )
    # The five bytes that Windows-1252 lacks stay distinct, so that no two labels merge.
    return content.decode("cp1252", "backslashreplace"), True


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    text, guessed = _decode(content, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise DataError("The file is empty.")
    if "\0" in text:
        raise DataError(
            "The file has NUL bytes, so it is neither text nor a format that zfrail reads."
        )
    return text, guessed
