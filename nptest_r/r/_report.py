"""The report of a cross-check."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._models.wording import json_ready
from .._report import plots
from .._report import summary as tables
from .._report.summary import Summarised
from .._types import Array, Figure
from ..storage import Stored

CHOSEN_FIT = "chosen fit"
_SAME_FIT = 0.1  # standard errors
# As a share of the fit's range. R's standard errors can be zero where it interpolates.
_LEAST_ERROR = 1e-6


def compared(native: Any, r: Any, tolerance: float, scale: Any = None) -> dict[str, Any]:
    """A row of the table: the entry where the two differ most, relative to R's largest."""
    native, r = np.ravel(native), np.ravel(r)
    if native.size != r.size:
        return compared(np.nan, np.nan, tolerance) | {"difference": np.inf}
    scale = np.abs(r).max() if scale is None else scale
    gaps = np.abs(native - r) / np.where(scale == 0, 1.0, scale)
    worst = int(np.argmax(gaps))  # a NaN wins, and fails
    return {
        "native": float(native[worst]),
        "r": float(r[worst]),
        "difference": float(gaps[worst]),
        "tolerance": tolerance,
        "passed": bool(gaps[worst] <= tolerance),
    }


def compared_fits(native: Any, r: Array, errors: Array) -> dict[str, Any]:
    """The row for the fits that the two searches chose, in units of R's standard errors."""
    return compared(native, r, _SAME_FIT, np.maximum(errors, _LEAST_ERROR * np.ptp(r)))


@dataclass(frozen=True)
class Curves(Stored, kind="curves"):
    """Functions to draw side by side, one to a column."""

    title: str
    x_name: str
    x: Array
    native: Array
    r: Array


@dataclass(frozen=True, eq=False)
class CrossCheck(Summarised, Stored, kind="cross-check"):
    """Native results beside R's.

    Attributes
    ----------
    package : str
    table : DataFrame
        A row for each quantity: `native`, `r`, `difference`, `tolerance` and `passed`. For a
        vector, the entry that differs most. Differences are relative to R's largest value; that of
        the "chosen fit" is in R's standard errors.
    notes : tuple of str
    """

    package: str
    table: pd.DataFrame
    notes: tuple[str, ...]
    _curves: Curves = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether every row agrees, or differs for a reason that `notes` gives."""
        return bool(self.table["passed"].all())

    @property
    def fits_differ(self) -> bool | None:
        """Whether the fits that the two searches chose are over a tenth of a standard error apart.

        The check then fails, whichever has the better score. None in a report that lacks that row.
        """
        return not self.table.passed[CHOSEN_FIT] if CHOSEN_FIT in self.table.index else None

    def to_dict(self) -> dict[str, Any]:
        """The report as built-in types, ready for strict JSON."""
        rows = self.table.rename_axis("quantity").reset_index().to_dict("records")
        verdict = {"package": self.package, "passed": self.passed, "fits_differ": self.fits_differ}
        return json_ready(verdict | {"table": rows, "notes": self.notes})

    def summary(self) -> Summary:
        """A statsmodels Summary."""
        shown = self.table.drop(columns="passed").rename(columns={"r": "R"})
        within = self.table["difference"] <= self.table["tolerance"]
        shown["result"] = np.where(
            within, "ok", np.where(self.table["passed"], "see note", "FAILED")
        )
        title = f"Cross-Check Against R's {self.package}: {'passed' if self.passed else 'FAILED'}"
        if not self.fits_differ:
            return tables.TextSummary([tables.frame_table(shown, title)], self.notes)
        gap = self.table.difference[CHOSEN_FIT]
        head = [
            ("The fits differ", f"by up to {gap:.2g} standard errors, each at its own smoothing")
        ]
        parts = [tables.statements(head, title), tables.frame_table(shown)]
        return tables.TextSummary(parts, self.notes)

    def plot(self) -> Figure:
        """The leading eigenfunctions side by side; for a mirrored fit, each side's fitted values."""
        curves = self._curves
        figure, axes = plots.panels(1, 2, (9.0, 3.8), sharey=True)
        order = np.argsort(curves.x)
        sides = {"nptest_r": curves.native, f"R's {self.package}": curves.r}
        for ax, (name, values) in zip(axes, sides.items(), strict=True):
            ax.plot(curves.x[order], values[order], "-" if values.ndim == 2 else ".")
            plots.finish(ax, curves.x_name, title=f"{curves.title}, {name}")
        return figure


def report(
    package: str, rows: dict[str, dict[str, Any]], notes: list[str], curves: Curves
) -> CrossCheck:
    return CrossCheck(package, pd.DataFrame.from_dict(rows, orient="index"), tuple(notes), curves)
