"""Bytes to text, and names to a form in which they can be compared."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from stowatt.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SCRIPTS = {
    "utf-8": ".",
    "cp932": "[\u3041-\u30ff]{2}",
    "euc-kr": "^[^\u4e00-\u9fff]*$",
    "gb2312": ".",
    "cp1251": ".",
}
_SPELT_OUT = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text in UTF-8, -16 or -32, with or without a mark; failing those, in Windows-1252.

    Digits and separators are the same in every code page, so a wrong one can only garble names.
    """
    encoding = _wide_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"is not valid {encoding} text; it may be cut short") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    # DOS programs end a file with Ctrl-Z, and some exports are padded with zero bytes.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or text.startswith("%PDF"):
        raise InputError("holds binary data, and is neither a workbook nor a zip or gzip archive")
    if not text or text.isspace():
        raise InputError("is empty")
    return text


def likely_encoding(data: bytes) -> str | None:
    """The code page of a script other than Latin, whose letters come as runs of high bytes."""
    opening = data[:10_000].rpartition(b"\n")[0]
    if _wide_encoding(data) or not re.search(rb"[\x80-\xff]{4}", opening):
        return None
    for encoding, letters in _SCRIPTS.items():
        with suppress(UnicodeError):
            if re.search(letters, opening.decode(encoding)):
                return None if encoding == "utf-8" else encoding
    return None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def fold(name: str) -> str:
    """Lower-case words without accents or punctuation: `Dänemark_1` gives `danemark 1`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]{3})", " ", name)
    letters = unicodedata.normalize("NFKD", spaced.casefold().translate(_SPELT_OUT))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def words(alternatives: str) -> re.Pattern[str]:
    """A pattern that finds any of the `|`-separated alternatives as whole words."""
    return re.compile(rf"\b(?:{alternatives})\b")


def quoted(cell: object) -> str:
    """A cell as a message shows it: on one line, and never long."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 30) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")
