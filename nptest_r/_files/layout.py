"""Find the header and the data among a file's rows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .request import Request

Row = tuple[int, Sequence[Any]]  # the line number, and the cells

HEADER_WITHIN = 200
_UNIT = re.compile(r"\s*(-?|\[1\]|[(\[][^\d].*[)\]])\s*")
_VALUE = re.compile(r"[^\w^]*\d(?:[\deE]|[^\w^])*")
_MOST_UNIT_ROWS = 3
MISSING = {"", "na", "n/a", "#n/a", "#na", "<na>", "n.a.", "nan", "null", "#null!", "\\n", "nat"}
# Among numbers these can only mean "missing". Among words they may be a level of their own.
MISSING_NUMBER = MISSING | {"none", "nil", "missing", "-", "--", "---", "–", "—", ".", "..", "?"}
_TOTALS = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median)\b\W*", re.IGNORECASE
)


@dataclass(frozen=True)
class Grid:
    """The cells of the requested columns. `rows` has every column, to show how numbers are written."""

    columns: dict[str, list[Any]]
    lines: list[int]
    rows: list[Row]


def blank(cell: Any) -> bool:
    return cell is None or isinstance(cell, str) and not cell.strip()


def _normalised(name: Any) -> str:
    """Normalise a name, so that case does not count and spaces match dots and underscores."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\s._-]+", " ", text.casefold()).strip(" #'")


def places_of(name: str, header: Sequence[Any]) -> list[int]:
    exact = [j for j, cell in enumerate(header) if str(cell).strip() == name]
    return exact or [
        j
        for j, cell in enumerate(header)
        if not blank(cell) and _normalised(cell) == _normalised(name)
    ]


def holds_all(names: Iterable[str], header: Sequence[Any]) -> bool:
    return all(places_of(name, header) for name in names)


def locate(names: Iterable[str], header: Sequence[Any]) -> dict[str, int]:
    found: dict[str, int] = {}
    for name in names:
        places = places_of(name, header)
        if not places:
            shown = [str(cell).strip()[:30] for cell in header if not blank(cell)]
            listed = ", ".join(map(repr, shown[:15])) + (", ..." if len(shown) > 15 else "")
            raise InputError(
                f"There is no column {name!r}. The columns appear to be {listed or 'none'}."
            )
        if len(places) > 1 or places[0] in found.values():
            raise InputError(
                f"The name {name!r} does not pick out one column of its own. Rename the columns."
            )
        found[name] = places[0]
    return found


def header_place(rows: Sequence[Row], names: list[str]) -> int | None:
    """The first row that holds every name and is not a title that merely mentions them."""
    matches = [j for j, (_, cells) in enumerate(rows[:HEADER_WITHIN]) if holds_all(names, cells)]
    for place, later in zip(matches, matches[1:], strict=False):
        if any(
            len(cells) >= len(names) and not all(map(blank, cells[1:]))
            for _, cells in rows[place + 1 : later]
        ):
            return place
    return matches[-1] if matches else None


def likely_header(tables: Iterable[Sequence[Row]], names: list[str]) -> Sequence[Any]:
    """For an error message: the early row with the most names, then with the most cells."""
    rows = [cells for rows in tables for _, cells in rows[:20]]

    def merit(cells: Sequence[Any]) -> tuple[int, int]:
        return sum(bool(places_of(name, cells)) for name in names), sum(
            not blank(cell) for cell in cells
        )

    return max(rows, key=merit, default=[])


def _has_row_names(header: Sequence[Any], rows: list[Row]) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    if any(len(cells) != len(header) + 1 for _, cells in rows) or all(
        blank(cells[-1]) for _, cells in rows
    ):
        return False
    return len({cells[0] for _, cells in rows}) == len(rows)


def _is_remark(cells: Sequence[Any]) -> bool:
    return (
        isinstance(cells[0], str)
        and all(map(blank, cells[1:]))
        and bool(re.search(r"[^\W\d]{3}.* ", cells[0]))
    )


def _shape(cell: Any) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", str(cell).strip()))


def _is_units(cells: Sequence[Any], below: list[Row], wanted: set[int]) -> bool:
    """Whether a row gives units: it has no value, and has a word above a wanted numeric column."""
    if not all(isinstance(cell, str | None) for cell in cells):
        return False
    if all(_UNIT.fullmatch(cell or "") for cell in cells):
        return True
    heads_numbers = False
    for j, cell in enumerate(cells):
        if blank(cell) or cell.strip().lower() in MISSING_NUMBER:
            continue
        column = [row[j] for _, row in below if len(row) > j and not blank(row[j])]
        shapes = [_shape(each) for each in column if str(each).lower() not in MISSING_NUMBER]
        if _VALUE.fullmatch(cell) or "0" in _shape(cell) and _shape(cell) in shapes:
            return False
        numeric = sum(bool(re.match(r"\W*0|a\W+0", shape)) for shape in shapes)
        heads_numbers |= j in wanted and 2 * numeric > len(shapes)
    return heads_numbers


def grid_of(rows: list[Row], start: int, request: Request) -> Grid:
    """Cut out the table whose header is row `start`, skipping blank rows, units and remarks."""
    header = rows[start][1]
    data = [row for row in rows[start + 1 :] if not all(map(blank, row[1]))]
    data = [
        row
        for row in data
        if not (len(row[1]) != len(header) and str(row[1][0]).startswith(("# ", "```")))
    ]
    while data and _is_remark(data[-1][1]):
        request.notes.append(f"line {data.pop()[0]} was skipped as a remark below the table")
    places = locate(request.names, header)
    numeric = {j for name, j in places.items() if name not in request.factors}
    for _ in range(_MOST_UNIT_ROWS):
        if not (data and _is_units(data[0][1], data[1:50], numeric)):
            break
        request.notes.append(f"line {data.pop(0)[0]} was skipped as a row of units")
    if not data:
        raise InputError("The file has a header but no rows of data.")
    shift = int(_has_row_names(header, data))
    if shift:
        request.notes.append(
            "the header is one name short, so the first column was taken as row names"
        )
    width = len(header) + shift
    named = max(j for j, cell in enumerate(header) if not blank(cell)) + 1 + shift
    for line, cells in data:
        if len(cells) != width and (len(cells) < named or not all(map(blank, cells[width:]))):
            raise InputError(
                f"Line {line} has {len(cells)} fields but the header has {len(header)}. Look for a "
                "missing value, a stray quote, or a delimiter or decimal comma inside an unquoted value."
            )
    for line, cells in data[-3:]:
        for j, cell in enumerate(cells):
            is_label = isinstance(cell, str) and _TOTALS.fullmatch(cell.strip())
            if is_label and sum(len(other) > j and other[j] == cell for _, other in data) == 1:
                raise InputError(
                    f"Line {line} looks like a row of totals ({cell.strip()!r}). Remove it."
                )
    columns = {name: [cells[j + shift] for _, cells in data] for name, j in places.items()}
    return Grid(columns, [line for line, _ in data], data)
