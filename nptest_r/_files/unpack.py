"""A file's bytes, out of any compression or archive, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from .._errors import InputError
from .guards import library, reading, require_size
from .request import Request

ZIP = b"PK\x03\x04"
_MOST_LAYERS = 4
_NOT_DATA = re.compile(r"__MACOSX/|(^|/)(\.[^/]|readme|licen[cs]e)|\.(pdf|docx?|md|html?)$", re.I)


def _read_capped(stream: Any, what: str = "The file unpacks to") -> bytes:
    """Read a stream to its end, and refuse it as soon as it passes the size limit."""
    content = io.BytesIO()
    while content.write(stream.read(1 << 20)):
        require_size(content.tell(), what)
    return content.getvalue()


def _open_zstd(file: io.BytesIO) -> Any:
    return library("pyarrow", "zstd").input_stream(file, compression="zstd")


# How each compressed format starts, and what opens it as a stream.
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18", _open_zstd),
}


def _data_member(names: Iterable[str], request: Request) -> str:
    """Choose the data file among an archive's members.

    If --table names no member, it is kept for a sheet or an R object inside the one data file.
    """
    files = [name for name in names if not name.endswith("/")]
    data = [name for name in files if not _NOT_DATA.search(name)]
    named = [name for name in files if request.table in (name, PurePosixPath(name).name)]
    if len(named) == 1:
        request.table = None
        return named[0]
    chosen = data[0] if len(data) == 1 else request.one_table(data, files, "file")
    if chosen is None:
        raise InputError(f"The archive holds no data file, only {files}.")
    return chosen


def _unwrap(content: bytes, request: Request) -> bytes | None:
    """Remove one layer of compression or archiving. Return None if there is none left."""
    for name, (mark, open_stream) in _COMPRESSIONS.items():
        if re.match(mark, content):
            with reading(f"{name} file"):
                return _read_capped(open_stream(io.BytesIO(content)))
    if content.startswith(ZIP):
        with reading("xlsx or zip file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "mimetype" in archive.namelist():
                raise InputError("This is an OpenDocument file. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" in archive.namelist():
                require_size(sum(member.file_size for member in archive.infolist()))
                return None
            return _read_capped(archive.open(_data_member(archive.namelist(), request)))
    if content[257:263] in (b"ustar\x00", b"ustar ") and 0 in content[:257]:
        with reading("tar file"), tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            name = _data_member((member.name for member in tar if member.isfile()), request)
            return _read_capped(tar.extractfile(name))
    return None


def unpacked(path: Path, request: Request) -> bytes:
    """Read a file and unpack it. The path `-` is standard input."""
    if str(path) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(
                "Nothing is piped to standard input. Pipe the data in, or name a file."
            )
        content = _read_capped(sys.stdin.buffer, "Standard input holds")
    else:
        require_size(path.stat().st_size, "The file has")
        with path.open("rb") as file:
            content = _read_capped(file, "The file has")  # a named pipe has no size
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _unwrap(content, request)) is None:
            return content
        content = inner
    raise InputError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it first.")
