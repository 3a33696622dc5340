"""A test's departure in the user's units: its size, its band and its regions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.testing.departure import Band, Departure
from .._input.new_rows import NewRows
from .._types import Array

LIMITS = ["estimate", "lower", "upper"]


def grid_through(x: Array) -> Array:
    """Even steps, and quantiles, which follow a skewed x where it is dense."""
    sample = np.sort(x[:: max(1, x.size // 20_000)])
    places = np.linspace(0, sample.size - 1, 200)[1:-1]
    quantiles = np.interp(places, np.arange(sample.size), sample)
    return np.union1d(np.linspace(x.min(), x.max(), 200), quantiles)


@dataclass(frozen=True, eq=False)
class Located:
    """`columns` gives the model's columns at some points, for each curve; NaN where it is undefined.

    There is one curve, under None, unless they are `by_group`.
    """

    departure: Departure
    alpha: float
    reject: bool
    grid: Array  # [point, predictor]
    names: tuple[str, ...]
    columns: Callable[[Array], dict[Any, Array]]
    read: Callable[[Any], NewRows]
    restore: tuple[Callable[[Array], Any], ...]
    by_group: bool = False

    @cached_property
    def size(self) -> tuple[float, float, float]:
        return self.departure.size(self.alpha, reject=self.reject)

    @cached_property
    def _on_grid(self) -> dict[Any, Array]:
        return self.columns(self.grid)

    def _at(self, points: Array) -> dict[Any, Array]:
        return self._on_grid if points is self.grid else self.columns(points)

    def band_over(self, points: Array) -> Band:
        paths = [path[~np.isnan(path).any(axis=1)] for path in self._at(points).values()]
        return self.departure.band(paths, self.alpha, reject=self.reject)

    @cached_property
    def band(self) -> Band:
        return self.band_over(self.grid)

    def limits(self, points: Array) -> dict[Any, Array]:
        # Only a line can be covered by a grid. Elsewhere the band is for the points asked for.
        band = self.band if len(self.names) == 1 else self.band_over(points)
        return {key: self.departure.limits(own, band) for key, own in self._at(points).items()}

    def table(self, x: Any) -> pd.DataFrame:
        rows = NewRows(self.grid, self.grid, np.ones(len(self.grid), bool), None)
        rows, parts = rows if x is None else self.read(x), []
        names = ("x",) if len(self.names) == 1 else self.names
        for group, limits in self.limits(rows.x).items():
            where = {n: f(v) for n, f, v in zip(names, self.restore, rows.x.T, strict=True)}
            part = pd.concat([pd.DataFrame(where), pd.DataFrame(limits, columns=LIMITS)], axis=1)
            part = part.set_axis(np.flatnonzero(rows.complete)).reindex(range(rows.complete.size))
            part = (
                part.dropna()
                if x is None
                else part.set_axis(part.index if rows.index is None else rows.index)
            )
            parts.append(part if group is None else part.assign(group=[group] * len(part)))
        return pd.concat(parts, ignore_index=x is None or len(parts) > 1)

    @cached_property
    def stretches(self) -> list[tuple[Any, float, float, int]]:
        """The group, start, end and sign of each stretch over which the band leaves zero."""
        found = []
        for group, limits in self.limits(self.grid).items() if len(self.names) == 1 else ():
            signs = np.concatenate([[0], 1 * (limits[:, 1] > 0) - (limits[:, 2] < 0), [0]])
            edges, x = np.flatnonzero(np.diff(signs)), self.grid[:, 0]
            pairs = zip(edges[:-1], edges[1:], strict=True)
            found += [(group, x[a], x[b - 1], int(signs[b])) for a, b in pairs if signs[b]]
        return found

    @property
    def regions(self) -> pd.DataFrame:
        table = pd.DataFrame(self.stretches, columns=["group", "start", "end", "sign"])
        ends = {end: self.restore[0](table[end].to_numpy(float)) for end in ("start", "end")}
        groups = {"group": table.group} if self.by_group else {}
        return pd.DataFrame({**ends, "sign": table.sign.astype(int), **groups})
