"""From the bytes of a file to text with plain line ends."""

import codecs
import gzip
import re
import unicodedata
from pathlib import Path

from ...model.errors import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Bytes that are not UTF-8, as the "surrogateescape" handler leaves them.
_STRAY = re.compile("[\udc80-\udcff]+")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b]")
_SNIFFED_BYTES = 4096


def is_text(head: bytes) -> bool:
    """Whether a file that starts with `head` can be text."""
    return _marked_encoding(head) is not None or len(_CONTROL.findall(head)) <= 0.05 * len(head)


def read_text(path: Path, encoding: str | None = None, *, verbatim: bool = False) -> str:
    """The content of a text file, gzipped or not.

    Unless it is wanted `verbatim`, lines end in a line feed, and letters and spaces have one form.
    """
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if encoding is None and not is_text(data[:_SNIFFED_BYTES]):
        raise ValueError("the file is not text. Save the table as CSV.")
    encoding = encoding or _marked_encoding(data[:_SNIFFED_BYTES])
    text = _decode(data, encoding) if encoding else _decode_unmarked(data, path)
    if "\r" in text and not verbatim:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() and not verbatim:
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")
    if any(character in text for character in "\x00\x1a\x1b\ufeff\u200b"):
        text = _INVISIBLE.sub("", text)
    return text


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of digits and separators is zero.
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.7 * len(zeros) and not _CONTROL.search(others):
            return encoding
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is unknown. Use a name such as 'utf-8', 'cp1252' or 'gbk'."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding}. The file is truncated, or needs another "
            "encoding=."
        ) from None


def _decode_unmarked(data: bytes, path: Path) -> str:
    """UTF-8, in which stray accented letters are taken from the Western Windows code page."""
    text = data.decode("utf-8", "surrogateescape")
    first = None if text.isascii() else _STRAY.search(text)
    if first is None:
        return text
    line = text.count("\n", 0, first.start()) + 1
    # Western words have an accent here and there; other scripts fill whole words.
    if re.search("[\udc80-\udcff][^\x00-\x7f]{2}|[^\x00-\x7f]{2}[\udc80-\udcff]", text):
        raise ValueError(
            f"line {line} is not UTF-8, and the file does not say what it is. Name its code page, "
            "as in encoding='gbk', 'shift_jis' or 'cp1251', or save it as UTF-8."
        )
    warn(
        f"{path.name} is not UTF-8 (line {line}) and was read as Windows-1252. Numbers are not "
        "affected; if names look wrong, pass encoding=."
    )
    return _STRAY.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
