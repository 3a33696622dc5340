"""A test's departure in the user's units: its size, its band and its regions."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.tube import simultaneous_multiplier, with_limits
from .._core.testing.departure import Band, Departure
from .._input.new_rows import NewRows
from .._types import Array
from .prediction import grid_through, t_quantile

LIMITS = ["estimate", "lower", "upper"]


def values_taken(ordered: Array) -> Array:
    """Up to 400 of the values of a sorted x, spread over its range and its rows."""
    return np.unique(ordered.take(ordered.searchsorted(grid_through(ordered)), mode="clip"))


@dataclass(frozen=True, eq=False)
class Located:
    """`columns` gives the model's columns at some points, for each curve; NaN where it is undefined.

    There is one curve, under None, unless they are `by_group`. This class draws it at one of the test's
    own scales, as results that were stored by an older release expect. New ones are `FittedDeparture`s.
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
    multiplier: float = 1.0  # the root mean square of a variable that multiplies the curve

    @cached_property
    def size(self) -> tuple[float, float, float]:
        estimate, low, high = self.departure.size(self.alpha, reject=self.reject)
        return estimate / self.multiplier, low / self.multiplier, high / self.multiplier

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

    @property
    def shrinkage(self) -> Array:
        """That of the `departure`'s directions, as they are drawn."""
        return self.band.shrinkage

    def limits(self, points: Array, *, simultaneous: bool = True) -> dict[Any, Array]:
        # Only a line can be covered by a grid. Elsewhere the band is for the points asked for.
        band = self.band if len(self.names) == 1 else self.band_over(points)
        if not simultaneous:
            band = Band(band.shrinkage, t_quantile(self.alpha, self.departure.df))
        return {key: self.departure.limits(own, band) for key, own in self._at(points).items()}

    def table(self, x: Any, *, simultaneous: bool) -> pd.DataFrame:
        rows = NewRows(self.grid, self.grid, np.ones(len(self.grid), bool), None)
        rows, parts = rows if x is None else self.read(x), []
        names = ("x",) if len(self.names) == 1 else self.names
        for group, limits in self.limits(rows.x, simultaneous=simultaneous).items():
            where = {n: f(v) for n, f, v in zip(names, self.restore, rows.x.T, strict=True)}
            part = pd.concat([pd.DataFrame(where), pd.DataFrame(limits, columns=LIMITS)], axis=1)
            part = part.dropna() if x is None else rows.spread_table(part)
            parts.append(part if group is None else part.assign(group=[group] * len(part)))
        return pd.concat(parts, ignore_index=x is None or len(parts) > 1)

    @property
    def region_points(self) -> Array:
        return self.grid

    @cached_property
    def stretches(self) -> list[tuple[Any, float, float, int]]:
        """The group, start, end and sign of each stretch over which the band leaves zero."""
        found, points = [], self.region_points
        for group, limits in (
            self.limits(points).items() if len(self.names) == 1 and points.size else ()
        ):
            signs = np.concatenate([[0], 1 * (limits[:, 1] > 0) - (limits[:, 2] < 0), [0]])
            edges, x = np.flatnonzero(np.diff(signs)), points[:, 0]
            pairs = zip(edges[:-1], edges[1:], strict=True)
            found += [(group, x[a], x[b - 1], int(signs[b])) for a, b in pairs if signs[b]]
        return found

    @property
    def regions(self) -> pd.DataFrame:
        table = pd.DataFrame(self.stretches, columns=["group", "start", "end", "sign"])
        ends = {end: self.restore[0](table[end].to_numpy(float)) for end in ("start", "end")}
        groups = {"group": table.group} if self.by_group else {}
        return pd.DataFrame({**ends, "sign": table.sign.astype(int), **groups})


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDeparture(Located):
    """The departure in a fit of the alternative. Its regions end at values in the `support` of x.

    At each point, `columns` gives the estimate and then a root of the estimates' covariance.
    """

    df: float
    support: Array

    @property
    def shrinkage(self) -> Array:
        return self.departure.gml_shrinkage

    def _cutoff_over(self, points: Array) -> float:
        paths = [path[~np.isnan(path[:, 0])] for path in self._at(points).values()]
        multiplier = simultaneous_multiplier(paths, self.alpha, self.df)
        if self.reject:
            return multiplier
        values = np.vstack(paths)  # the band is widened to agree with the test
        sizes = np.abs(values[:, 0]) / (np.linalg.norm(values[:, 1:], axis=1) + 1e-300)
        return max(multiplier, (1 + 1e-9) * sizes.max(initial=0.0))

    @cached_property
    def _cutoff(self) -> float:
        return self._cutoff_over(self.grid)

    def limits(self, points: Array, *, simultaneous: bool = True) -> dict[Any, Array]:
        multiplier = t_quantile(self.alpha, self.df)
        if simultaneous:
            multiplier = self._cutoff if len(self.names) == 1 else self._cutoff_over(points)
        return {key: with_limits(own, multiplier) for key, own in self._at(points).items()}

    @property
    def region_points(self) -> Array:
        return self.support[: self.support.size * self.reject, None]


def as_fitted(
    located: Located,
    x: Array,
    values: Callable[[Array], dict[Any, Array]] | None = None,
    df: float | None = None,
) -> FittedDeparture:
    """With the `values` of a fit, or else those of the departure's own GML fit. `x` is sorted."""
    departure = located.departure

    def own(points: Array) -> dict[Any, Array]:
        return {key: each @ departure.posterior for key, each in located.columns(points).items()}

    shared = {each.name: getattr(located, each.name) for each in fields(located)}
    shared["columns"] = values or own
    return FittedDeparture(**shared, df=df or departure.df, support=values_taken(x))
