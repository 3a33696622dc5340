"""Excel workbooks."""

import io
import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from .._errors import InputError
from .guards import reading, require_size
from .layout import (
    HEADER_WITHIN,
    Grid,
    Row,
    blank,
    grid_of,
    header_place,
    holds_all,
    likely_header,
    locate,
    places_of,
)
from .request import Request

_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([^"']+)""")
_MOST_HEADER_ROWS = 4
_MOST_TITLES = 10


class MergedRange(NamedTuple):
    """A merged cell's value, and its places among the rows and columns that the sheet has."""

    value: Any
    rows: range
    columns: range


class Sheet(NamedTuple):
    rows: list[Row]
    merged: list[MergedRange]


def _sheet(worksheet: Any) -> Sheet:
    from openpyxl.utils import range_boundaries

    worksheet.reset_dimensions()  # some writers record the wrong size
    rows = {j: row for j, row in enumerate(worksheet.iter_rows(values_only=True), 1) if row}
    lines, width = list(rows), max(map(len, rows.values()), default=0)
    require_size(8 * len(rows) * width)
    # openpyxl lists merged ranges only in the mode that makes an object for each of their cells.
    with worksheet._get_source() as source:
        references = _MERGED_RANGE.findall(source.read())
    merged = []
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        left, top = left or 1, top or 1  # whole rows or columns leave two bounds out
        if len(rows.get(top, ())) >= left:
            down = range(bisect_left(lines, top), bisect_right(lines, bottom or lines[-1]))
            across = range(left - 1, min(right or width, width))
            merged.append(MergedRange(rows[top][left - 1], down, across))
    require_size(8 * sum(len(each.rows) * len(each.columns) for each in merged))  # they may overlap
    return Sheet([(j, [*row, *[None] * (width - len(row))]) for j, row in rows.items()], merged)


def _sheets(content: bytes, *, values: bool) -> dict[str, Sheet]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    with reading("xlsx workbook"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        return {worksheet.title: _sheet(worksheet) for worksheet in book.worksheets}


def _filled(rows: list[Row], merged: list[MergedRange]) -> list[Row]:
    """A row with no value of its own stays empty: it is the lower part of a tall row."""
    filled = {j: list(cells) for j, (_, cells) in enumerate(rows) if not all(map(blank, cells))}
    for value, down, across in merged:
        for j in filled.keys() & down:
            filled[j][across.start : across.stop] = [value] * len(across)
    return [(line, filled.get(j, cells)) for j, (line, cells) in enumerate(rows)]


def _is_caption(merged: MergedRange, rows: list[Row]) -> bool:
    """Text across a row that holds nothing else, such as a remark below the table."""
    is_wide_text = isinstance(merged.value, str) and len(merged.columns) > 1
    return is_wide_text and sum(not blank(cell) for cell in rows[merged.rows.start][1]) == 1


def _column_name(headings: Sequence[Any], names: list[str]) -> Any:
    """Whichever of a column's headings the formula uses, alone or joined as in weight_mean."""
    parts = [str(heading) for heading in headings if not blank(heading)]
    joined = [" ".join(each) for size in (1, 2, 3) for each in combinations(parts, size)]
    return next((name for name in names if places_of(name, joined)), headings[-1])


def _header(sheet: Sheet, names: list[str]) -> tuple[int, Sequence[Any]] | None:
    """The place of the header's last row, and the columns' names."""
    rows = sheet.rows[:HEADER_WITHIN]
    merged = [each for each in sheet.merged if each.rows.start < HEADER_WITHIN]
    # A wide heading over a column with nothing of its own, as beside a wide value, names it once.
    used = {j for _, cells in sheet.rows if merged for j, c in enumerate(cells) if not blank(c)}
    head = [
        (line, [cell if j in used else own[j] for j, cell in enumerate(cells)])
        for (line, cells), (_, own) in zip(_filled(rows, merged), rows, strict=True)
    ]
    if (start := header_place(head, names)) is not None:
        return start, head[start][1]
    # Under a wide heading, as pandas writes a MultiIndex, the names may lie in several rows.
    tops = sorted({each.rows.start for each in merged if len(each.columns) > 1})
    for top in tops[: _MOST_TITLES + 1]:
        for end in range(top, min(top + _MOST_HEADER_ROWS, len(head))):
            columns = zip(*(cells for _, cells in head[top : end + 1]), strict=True)
            if holds_all(names, header := [_column_name(each, names) for each in columns]):
                return end, header
    return None


def read_workbook(content: bytes, request: Request) -> Grid:
    sheets = _sheets(content, values=True)
    headers = {name: found for name in sheets if (found := _header(sheets[name], request.names))}
    name = request.one_table(list(headers), sheets, "sheet")
    if name is None or name not in headers:
        tables = (sheets[each].rows for each in ([name] if name else sheets))
        locate(request.names, likely_header(tables, request.names))
        raise InputError("No sheet has the formula's variables in one header row.")
    (rows, merged), (start, header) = sheets[name], headers[name]
    places = locate(request.names, header).values()
    merged = [each for each in merged if each.rows.start > start and not _is_caption(each, rows)]
    if any(not set(places).isdisjoint(each.columns) for each in merged):
        request.notes.append("each merged cell's value was repeated over its range")
    rows = _filled(rows, merged) if merged else rows
    rows[start] = rows[start][0], header
    if any(cells[j] is None for _, cells in rows[start:] for j in places):
        formulas = _sheets(content, values=False)[name].rows
        for (line, cells), (_, written) in zip(rows, formulas, strict=True):
            if any(cells[j] is None and written[j] and '""' not in str(written[j]) for j in places):
                raise InputError(
                    f"Line {line} has a formula with no saved value. Open the workbook and save it again."
                )
    return grid_of(rows, start, request)
