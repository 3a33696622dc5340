"""statsmodels summaries whose cells stay plain text in HTML, LaTeX and CSV."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ..storage import Stored

WIDTH = 78
Facts = Sequence[tuple[str, Any]]

_LATEX = {character: "\\" + character for character in "#$%&_{}"}
_LATEX |= {character: f"{{{character}}}" for character in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def number(value: Any) -> str:
    """Four significant digits; whole numbers and text as they are."""
    if value is None or isinstance(value, float) and np.isnan(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def pvalue_text(pvalue: float) -> str:
    return "< 1e-300" if pvalue < 1e-300 else number(pvalue)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        """A spreadsheet would run a cell that starts like a formula."""
        risky = re.match(r"\s*[=+\-@]", cell) and not re.fullmatch(r"[-+]?([\d.e+-]+|inf)", cell)
        return "'" + cell if risky else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return buffer.getvalue()


def _lines(text: str, width: int) -> list[str]:
    fits = 0 < len(text) <= width and text.isprintable() and text == text.strip()
    return [text] if fits else textwrap.wrap(text, width, break_long_words=False)


def _wrapped(rows: list[list[str]]) -> list[list[str]]:
    width = WIDTH - max(len(label) for label, _ in rows) - 2
    return [
        [label * (place == 0), line]
        for label, text in rows
        for place, line in enumerate(_lines(text, width))
    ]


class Summarised:
    """A result that a notebook shows as its summary."""

    summary: Any

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True)
class Layout:
    """`align` has an l or an r for each column. With `header`, the first row names the columns.

    With `prose`, each row is a label and a sentence, which only the plain text wraps.
    """

    rows: list[list[str]]
    align: str
    title: str = ""
    header: bool = False
    prose: bool = False

    def fitted(self) -> tuple[list[list[str]], list[int]]:
        """The rows of the plain text, and the columns' widths."""
        rows, align = _wrapped(self.rows) if self.prose else self.rows, self.align
        widths = [max(len(row[j]) for row in rows) for j in range(len(align))]
        slack = max(WIDTH - sum(widths) - 2 * (len(align) - 1), 0)
        stretched = [j for j, side in enumerate(align) if side == "r"] or [len(align) - 1]
        for place, j in enumerate(stretched):
            widths[j] += (slack + place) // len(stretched)
        return rows, widths

    def as_text(self) -> str:
        """What its `TextTable` gives, at a twentieth of the cost."""
        (rows, widths), pads = (
            self.fitted(),
            [str.ljust if s == "l" else str.rjust for s in self.align],
        )
        width = sum(widths) + 2 * (len(pads) - 1)
        lines = [
            "  ".join(pad(cell, size) for pad, cell, size in zip(pads, row, widths, strict=True))
            for row in rows
        ]
        if self.header:
            lines[:1] = "  ".join(map(str.rjust, rows[0], widths)), "-" * width
        return "\n".join([self.title.center(width)] * bool(self.title) + ["=" * width, *lines])


class TextTable(Stored, SimpleTable, kind="table"):
    """It takes the fields of a `Layout`."""

    def __init__(
        self,
        rows: list[list[str]],
        align: str,
        title: str = "",
        *,
        header: bool = False,
        prose: bool = False,
    ) -> None:
        lines, widths = Layout(rows, align, title, header, prose).fitted()
        layout = {"data_aligns": align, "colwidths": widths, "colsep": "  ", "header_align": "r"}
        layout |= {"table_dec_above": "=", "table_dec_below": "", "header_dec_below": "-"}
        super().__init__(
            lines[1:] if header else lines,
            lines[0] if header else None,
            None,
            title,
            txt_fmt=layout,
        )
        self.cells, self.align, self.has_header, self.prose = rows, align, header, prose

    def _stored(self) -> dict[str, Any]:
        return {
            "rows": self.cells,
            "align": self.align,
            "title": self.title,
            "header": self.has_header,
            "prose": self.prose,
        }

    def _restore(self, values: dict[str, Any]) -> None:
        TextTable.__init__(self, **values)

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        sides = ["left" if side == "l" else "right" for side in self.align]
        for place, row in enumerate(self.cells):
            tag = "th" if self.has_header and place == 0 else "td"
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [" & ".join(map(_latex, row)) + r" \\" for row in self.cells]
        if self.has_header:
            rows.insert(1, r"\midrule")
        if self.title:
            rows.insert(0, rf"\multicolumn{{{len(self.align)}}}{{c}}{{{_latex(self.title)}}} \\")
        align = r"lp{0.72\linewidth}" if self.prose else self.align
        lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule", *rows, r"\bottomrule"]
        body = "\n".join([*lines, r"\end{tabular}"])
        return f"\\begin{{center}}\n{body}\n\\end{{center}}" if center else body

    def as_csv(self, **_: Any) -> str:
        return _csv([[self.title], *self.cells] if self.title else self.cells)


class TextSummary(Stored, Summary, kind="summary"):
    def __init__(self, layouts: list[Layout], notes: Sequence[str] = ()) -> None:
        super().__init__()
        del self.tables
        self._layouts = layouts
        if notes:
            self.add_extra_txt(["Notes:", *(f"[{j}] {note}" for j, note in enumerate(notes, 1))])

    @cached_property
    def tables(self) -> list[TextTable]:
        """Made when first wanted. From then on they are what prints, so that they can be edited."""
        return [TextTable(**vars(layout)) for layout in self._layouts]

    def _stored(self) -> dict[str, Any]:
        return {"tables": self.tables, "extra_txt": self.extra_txt}

    def _restore(self, values: dict[str, Any]) -> None:
        self.tables, self.extra_txt = values["tables"], values["extra_txt"]

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        tables = self.tables if "tables" in vars(self) else self._layouts
        lines = [line.rstrip() for table in tables for line in table.as_text().splitlines()]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="    ") for note in self._notes]
        return "\n".join([*lines, "=" * WIDTH, *notes])

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        return "\n\n".join(
            [*(t.as_latex_tabular() for t in self.tables), *map(_latex, self._notes)]
        )

    def as_csv(self) -> str:
        return "".join(table.as_csv() for table in self.tables) + _csv([n] for n in self._notes)


def statements(facts: Facts, title: str = "") -> Layout:
    """A label and a sentence on each line."""
    return Layout([[f"{name}:", number(value)] for name, value in facts], "ll", title, prose=True)


def side_by_side(left: Facts, right: Facts, title: str = "") -> Layout:
    rows = [
        [cell for name, value in pair for cell in (name and f"{name}:", number(value))]
        for pair in zip_longest(left, right, fillvalue=("", ""))
    ]
    return Layout(rows, "lrlr", title)


def frame_table(frame: pd.DataFrame, title: str = "") -> Layout:
    return rows_table(list(frame.columns), frame.itertuples(name=None), title)


def rows_table(columns: list[Any], rows: Iterable[Sequence[Any]], title: str = "") -> Layout:
    """Each row starts with its name."""

    def cell(column: Any, value: Any) -> str:
        is_pvalue = "p-value" in str(column) or column == "P>|t|"
        return pvalue_text(value) if is_pvalue and isinstance(value, float) else number(value)

    cells = [
        [str(name), *(cell(*pair) for pair in zip(columns, values, strict=True))]
        for name, *values in rows
    ]
    return Layout([["", *map(str, columns)], *cells], "l" + "r" * len(columns), title, header=True)
