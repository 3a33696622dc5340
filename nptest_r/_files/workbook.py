"""Excel workbooks."""

import io

from .._errors import InputError
from .guards import reading
from .layout import Grid, Row, grid_of, header_place, likely_header, locate
from .request import Request


def _sheets(content: bytes, *, values: bool) -> dict[str, list[Row]]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    with reading("xlsx workbook"):
        sheets: dict[str, list[Row]] = {}
        for sheet in load_workbook(
            io.BytesIO(content), read_only=True, data_only=values
        ).worksheets:
            sheet.reset_dimensions()  # some writers record the wrong size
            rows = list(sheet.iter_rows(values_only=True))
            width = max(map(len, rows), default=0)
            sheets[sheet.title] = [
                (j, [*row, *[None] * (width - len(row))]) for j, row in enumerate(rows, 1)
            ]
        return sheets


def read_workbook(content: bytes, request: Request) -> Grid:
    sheets = _sheets(content, values=True)
    starts = {name: header_place(rows, request.names) for name, rows in sheets.items()}
    name = request.one_table(
        [name for name, start in starts.items() if start is not None], sheets, "sheet"
    )
    start = None if name is None else starts[name]
    if name is None or start is None:
        locate(
            request.names, likely_header([sheets[name]] if name else sheets.values(), request.names)
        )
        raise InputError("No sheet has the formula's variables in one header row.")
    places = locate(request.names, sheets[name][start][1]).values()
    if any(cells[j] is None for _, cells in sheets[name][start:] for j in places):
        for (line, cells), (_, written) in zip(
            sheets[name], _sheets(content, values=False)[name], strict=True
        ):
            if any(cells[j] is None and written[j] and '""' not in str(written[j]) for j in places):
                raise InputError(
                    f"Line {line} has a formula with no saved value. Open the workbook and save it again."
                )
    return grid_of(sheets[name], start, request)
