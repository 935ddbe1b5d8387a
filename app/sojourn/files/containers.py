"""Unpacks gzip and zip, up to a bound: a few kilobytes can stand for gigabytes."""

import gzip
import io
import zipfile
import zlib

from sojourn.errors import LimitExceededError, MalformedError
from sojourn.files.limits import MAX_UNPACKED_BYTES
from sojourn.spec.echo import listed

_MOST_MEMBERS = 10_000
# Python unpacks these piece by piece, but bzip2 and LZMA all at once.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def unpacked(data: bytes) -> dict[str, bytes]:
    """The files in a container, by name. What is no container is one file with no name."""
    try:
        if data.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                data = stream.read(MAX_UNPACKED_BYTES + 1)
            _require_room(len(data))
        return _members(data) if data.startswith(b"PK\x03\x04") else {"": data}
    except (OSError, EOFError, ValueError, OverflowError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise MalformedError(
            "The compressed file is damaged, cut short or encrypted: send it again, or unpack it first. "
            "With curl, use --data-binary."
        ) from None


def only_file(files: dict[str, bytes]) -> bytes:
    if "content.xml" in files or "xl/workbook.bin" in files:
        raise MalformedError("Of workbooks only .xlsx is read: save this one as .xlsx, or the sheet as CSV.")
    if len(files) != 1:
        raise MalformedError(f"The archive holds {listed(files) or 'nothing'}: send one file.")
    return next(iter(files.values()))


def _members(data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/")
        ]
        if len(members) > _MOST_MEMBERS:
            raise LimitExceededError(f"An archive may hold {_MOST_MEMBERS:,} files: send the one to read.")
        if any(member.compress_type not in _BOUNDED_METHODS for member in members):
            raise MalformedError("The archive is compressed by another method than deflate: unpack it first.")
        _require_room(sum(max(member.file_size, member.compress_size) for member in members))
        files = {}
        for member in members:
            with archive.open(member) as stream:
                files[member.filename] = stream.read(member.file_size + 1)
        return files


def _require_room(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise LimitExceededError(f"A file may unpack to {MAX_UNPACKED_BYTES >> 20} MiB: send a part.")
