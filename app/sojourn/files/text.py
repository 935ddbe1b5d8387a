"""Bytes to text: the one place that knows about encodings."""

import codecs
import re
from collections.abc import Iterator, Sequence

from sojourn.errors import MalformedError
from sojourn.files.limits import SAMPLE_CHARACTERS

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"PAR1\x15": "Parquet: save it as CSV",
    b"%PDF-": "a PDF: send the data as text",
}
LEGACY = "cp1252"
_CODE_PAGES = (
    LEGACY, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp866", "koi8-r",
    "mac-roman", "cp932", "gbk", "cp950", "cp949",
)  # fmt: skip
_GATLING_BINARY = re.compile(rb"\0\0\0\0[\5-\x20]3\.\d\d\.")
_PIECE = 1 << 16
_FENCE = re.compile(r"(\s*+)```\w*+ *+(?=\n)")


def decode(data: bytes, encoding: str | None = None, names: Sequence[str] = ()) -> str:
    """The text, with line feeds. A byte-order mark decides; then `encoding`; then the bytes themselves.

    What is not Unicode is read in a code page in which it holds `names`, or else as `LEGACY`. Digits and
    delimiters are the same in all of them.
    """
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise MalformedError(f"The file is {what}.")
    if _GATLING_BINARY.match(data):
        raise MalformedError(
            "The file is Gatling's binary log, which is not read: send the summary that it prints."
        )
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _wide(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise MalformedError(f"Line {line} is not valid {known}: save the file as UTF-8.") from None
        text = data.decode(_code_page(data, names), "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files carry a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise MalformedError(f"Line {line} holds a NUL byte, so this is not text: save the file as UTF-8.")
    if (fence := _FENCE.match(text)) and text.rstrip().endswith("\n```"):
        # Pasted from Markdown. The fence's line stays, so that the others keep their numbers.
        return fence[1] + text.rstrip()[fence.end() : -3]
    return text


def head_of(text: str) -> str:
    """The first lines, whole."""
    head = text[:SAMPLE_CHARACTERS]
    return head if len(head) == len(text) else head.rpartition("\n")[0] or head


def lines_of(text: str) -> Iterator[str]:
    """Without their line feeds. It cuts a piece at a time, as a list of all would double the memory."""
    start = 0
    while (end := text.find("\n", start + _PIECE)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def _code_page(data: bytes, names: Sequence[str]) -> str:
    wanted = [name.strip().casefold() for name in names if not name.isascii()]
    for page in _CODE_PAGES if wanted else ():
        head = data[:100_000].decode(page, "replace").casefold()
        if all(name in head for name in wanted):
            return page
    return LEGACY


def _wide(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, told by where the zero bytes of its ASCII characters stand."""
    head = data[:4096]
    if b"\0" not in head or len(head) < 2:
        return None
    for width, name in ((4, "utf-32"), (2, "utf-16")):
        empty = [head[start::width].count(0) > len(head) / width / 2 for start in range(width)]
        if all(empty[1:]) and not empty[0]:
            return f"{name}-le"
        if all(empty[:-1]) and not empty[-1]:
            return f"{name}-be"
    return None
