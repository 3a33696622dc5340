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


def _drain(stream: Any, what: str = "The file unpacks to") -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 20):
        size += len(chunk)
        require_size(size, what)
        chunks.append(chunk)
    return b"".join(chunks)


# Unpacking as far as the limit can take seconds, so each format is first asked what it records.


def _gunzip(content: bytes) -> bytes:
    recorded = int.from_bytes(content[-4:], "little")
    if recorded < 1032 * len(content):  # the most that deflate can achieve
        require_size(recorded, "Unless it was cut short, the file unpacks to")
    return _drain(gzip.open(io.BytesIO(content)))


def _bunzip(content: bytes) -> bytes:
    """Each block but a stream's last holds at least 4/5 of its nominal size."""
    marks = ((0x314159265359 << shift).to_bytes(7, "big")[1:6] for shift in range(8))
    blocks = sum(map(content.count, marks))  # a block may start at any bit
    levels = re.findall(rb"BZh([1-9])1AY&SY", content)
    require_size((blocks - len(levels)) * int(min(levels)) * 79_000)
    return _drain(bz2.open(io.BytesIO(content)))


def _unxz(content: bytes) -> bytes:
    """The index before the footer holds a count, then each block's packed and unpacked size."""
    if content.endswith(b"YZ"):
        index = content[-12 - 4 * (int.from_bytes(content[-8:-4], "little") + 1) : -16]
        numbers = [
            sum((byte & 127) << 7 * place for place, byte in enumerate(digits))
            for digits in re.findall(rb"[\x80-\xff]{0,8}[\x00-\x7f]", index[1:100_000])
        ]
        require_size(sum(numbers[2::2]))
    return _drain(lzma.open(io.BytesIO(content)))


def _unzstd(content: bytes) -> bytes:
    return _drain(library("pyarrow", "zstd").input_stream(io.BytesIO(content), compression="zstd"))


_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", _gunzip),
    "bzip2": (rb"BZh[1-9]1AY&SY", _bunzip),
    "xz": (rb"\xfd7zXZ\x00", _unxz),
    "zstd": (rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18", _unzstd),
}


def _member(names: Iterable[str], request: Request) -> str:
    """--table names a member if there are several, and is otherwise left for what is inside."""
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
    for name, (mark, decompress) in _COMPRESSIONS.items():
        if re.match(mark, content):
            with reading(f"{name} file"):
                return decompress(content)
    if content.startswith(ZIP):
        with reading("xlsx or zip file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "mimetype" in archive.namelist():
                raise InputError("This is an OpenDocument file. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" in archive.namelist():
                require_size(sum(member.file_size for member in archive.infolist()))
                return None
            name = _member(archive.namelist(), request)
            require_size(archive.getinfo(name).file_size)
            return _drain(archive.open(name))
    if content[257:263] in (b"ustar\x00", b"ustar ") and 0 in content[:257]:
        with reading("tar file"), tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            name = _member((member.name for member in tar if member.isfile()), request)
            return _drain(tar.extractfile(name))
    return None


def unpacked(path: Path, request: Request) -> bytes:
    """The path `-` is standard input."""
    if str(path) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(
                "Nothing is piped to standard input. Pipe the data in, or name a file."
            )
        content = _drain(sys.stdin.buffer, "Standard input holds")
    else:
        require_size(path.stat().st_size, "The file has")
        with path.open("rb") as file:
            content = _drain(file, "The file has")  # a named pipe has no size
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _unwrap(content, request)) is None:
            return content
        content = inner
    raise InputError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it first.")
