"""Delimited text: its encoding and its delimiter."""

import codecs
import csv
import io
import re
from itertools import islice

from .._errors import InputError
from .layout import HEADER_WITHIN, Grid, Row, grid_of, header_place, likely_header, locate
from .request import Request

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 1_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_UNKNOWN = "damaged, or not delimited text, xlsx, Parquet, Feather, or a file of R, Stata or SPSS."
GUESSED = "the file is not UTF-8 and was read as Windows-1252; if names look wrong, pass --encoding"


def _decode_by_guess(content: bytes, request: Request) -> str:
    """Decode text that is not valid UTF-8, with a note that says how.

    Undefined bytes become escape codes, so that different labels stay different.
    """
    text = content.decode("utf-8", errors="replace")
    strays = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * strays:
        request.notes.append(f"the file is UTF-8 but for {strays} stray bytes, kept as \\x codes")
        return content.decode("utf-8", errors="backslashreplace")
    request.notes.append(GUESSED)
    return content.decode("cp1252", errors="backslashreplace")


def _decode(content: bytes, request: Request) -> str:
    encoding = request.encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None
    )
    named = encoding is not None
    if encoding is None and content[:2000].count(0) > len(content[:2000]) / 4:
        encoding = (
            "utf-16-be" if content[:2000:2].count(0) > content[1:2000:2].count(0) else "utf-16-le"
        )
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"There is no encoding {encoding!r}. Try utf-8, cp1252 or utf-16."
        ) from None
    except UnicodeError:
        if encoding and not named:
            raise InputError(f"The file is {_UNKNOWN}") from None
        if encoding:
            raise InputError(
                f"The file is not valid {encoding}. Name its encoding with --encoding."
            ) from None
        text = _decode_by_guess(content.removeprefix(codecs.BOM_UTF8), request)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"Line {line} holds a NUL byte: the file is {_UNKNOWN}")
    return text


def _split(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """Split the text into rows. With `most`, only try that many, and stop quietly at a fault."""
    lines = io.StringIO(text, newline=None)
    source = map(str.strip, lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in islice(reader, most):
            start = rows[-1][0] + 1 if rows else 1
            if most is None and reader.line_num > start:
                _require_closed_quote(cells, delimiter, start)
            rows.append((reader.line_num, cells))
    except csv.Error as error:
        if most is None:
            raise InputError(
                f"Line {reader.line_num} cannot be read ({error}). Look for a stray quote."
            ) from None
    return rows


def _require_closed_quote(cells: list[str], delimiter: str, line: int) -> None:
    """A cell may span lines, but one that holds whole rows comes from a quote left open."""
    for cell in cells:
        later = cell.split("\n")[1:]
        if delimiter != " " and any(
            part.count(delimiter) >= max(len(cells) - 1, 1) for part in later
        ):
            raise InputError(
                f"A quote opened on line {line} swallows the rows after it. Close or remove it."
            )


def read_text(content: bytes, request: Request) -> Grid:
    text = _decode(content, request)
    if not text.strip():
        raise InputError("The file is empty.")
    declared = re.match(r'"?sep=(.)"?\s', text)
    delimiters = request.delimiter or (declared[1] if declared else _DELIMITERS)
    heads = {each: _split(text[:_HEAD], each, HEADER_WITHIN + 20) for each in delimiters}
    for delimiter, head in heads.items():
        start = header_place(head, request.names)
        if start is not None:
            request.delimiter = delimiter
            return grid_of(_split(text, delimiter), start, request)
    try:
        locate(
            request.names,
            likely_header((rows for each, rows in heads.items() if each != " "), request.names),
        )
    except InputError as error:
        guessed = f" Note that {GUESSED}." if GUESSED in request.notes else ""
        raise InputError(f"{error}{guessed}") from None
    raise InputError("No header row with the formula's variables was found above the data.")
