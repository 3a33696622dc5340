"""The passes over the rows that a departure needs: row by row, or by moments if there are very many."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..._limits import batches
from ..._types import Array
from ..fit.clusters import group_scores
from ..linalg.spectrum import sum_of_squares
from ..linalg.subspaces import Subspace
from ..linalg.symmetric import triangle_of
from ..linalg.tall import TallColumns
from ..response.correlation import Groups
from ..response.covariance import Covariance
from ..response.levels import AbsorbedFactor


class Parts(NamedTuple):
    """A model's columns. `others` are free like the null's, but are no part of the curve."""

    null: Array
    others: Array
    unshrunk: Array
    features: Array  # with independent coefficients of one prior variance


@dataclass(frozen=True)
class Noise:
    """With `sandwich`, errors are never less than the residuals of the rows or the groups say."""

    covariance: Covariance
    sigma: float | None = None
    sandwich: bool = False
    groups: Groups | None = None
    df_share: float = 1.0  # of the residual degrees of freedom that dependence leaves
    levels: AbsorbedFactor | None = None  # of an absorbed factor, under this covariance


def _triangle(blocks: Iterator[Array]) -> Array:
    return reduce(lambda *two: triangle_of(np.vstack(two)), map(triangle_of, blocks))


class Rows:
    """`parts` gives the columns at some rows. A triangle has their inner products, with y's last."""

    def __init__(self, parts: Callable[[slice], Parts], y: Array, noise: Noise) -> None:
        self._parts, self.y, self.noise = parts, y, noise
        self.ends = np.cumsum([0, *(part.shape[1] for part in parts(slice(1)))])
        whole = noise.covariance.correlations or noise.groups or noise.levels
        some = batches(y.size, int(self.ends[-1]) + 1, 500_000)
        self._batches, self._are_few = [slice(None)] if whole else some, len(some) == 1

    def _stacked(self, rows: slice) -> Array:
        return np.column_stack([*self._parts(rows), self.y[rows]])

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        raw = self._stacked(slice(None))
        return raw, self.noise.covariance.whiten(raw)

    def _raw(self, rows: slice) -> Array:
        return self._kept[0] if self._are_few else self._stacked(rows)

    def _whitened(self, rows: slice) -> Array:
        return (
            self._kept[1] if self._are_few else self.noise.covariance.whiten(self._raw(rows), rows)
        )

    def _within(self, rows: slice) -> Array:
        levels, white = self.noise.levels, self._whitened(rows)
        return levels.within(white) if levels else white

    @cached_property
    def whitened(self) -> Array:
        return _triangle(map(self._whitened, self._batches))

    def absorbed(self) -> Array:
        """`whitened`, less any factor's effects."""
        return _triangle(map(self._within, self._batches)) if self.noise.levels else self.whitened

    def unweighted(self) -> Array:
        covariance = self.noise.covariance
        if covariance.weights is None and not covariance.correlations:
            return self.whitened
        return _triangle(map(self._raw, self._batches))

    def sandwich(self, directions: Array, smoother: Array, heavy: int, fit: Array) -> Array:
        """Of the coordinates along the directions. All three arrays are combinations of the columns.

        The rows' leverage is that of the `smoother`, and for groups that of its first `heavy` columns.
        """
        sandwich, (groups, levels) = 0.0, (self.noise.groups, self.noise.levels)
        for rows in self._batches:
            white = self._within(rows)
            residuals = white @ np.append(-fit, 1.0)
            along = white[:, :-1] @ directions
            if groups is None:
                one_minus_leverage = 1 - sum_of_squares((white[:, :-1] @ smoother).T)
                one_minus_leverage -= levels.leverage if levels else 0.0
                scores = (
                    along * (residuals / np.sqrt(np.maximum(one_minus_leverage, 1e-8)))[:, None]
                )
            else:
                scores = group_scores(groups, along, white[:, :-1] @ smoother[:, :heavy], residuals)
            sandwich += scores.T @ scores
        return np.asarray(sandwich)


class Moments(Rows):
    """For independent errors. The columns and y, whitened by `known` weights, have these `coordinates`."""

    def __init__(
        self, rows: Rows, known: Array | None, subspace: Subspace, coordinates: Array
    ) -> None:
        super().__init__(rows._parts, rows.y, rows.noise)
        self._known, self._subspace = known, subspace
        self._basis, self._root = np.linalg.qr(coordinates)
        weights = self.noise.covariance.weights
        self._further = None if weights is known else weights if known is None else weights / known

    @cached_property
    def _tall(self) -> TallColumns:
        tall = TallColumns.of(self._subspace, self._basis)
        assert tall is not None
        return tall

    def _under(self, gram: Array) -> Array:
        """The triangle, given the Gram matrix of the orthonormal basis."""
        values, vectors = np.linalg.eigh(gram)
        values *= values > 1e-13 * values[-1]
        return np.sqrt(values)[:, None] * vectors.T @ self._root

    @cached_property
    def _gram(self) -> Array:
        return np.eye(len(self._root)) if self._further is None else self._tall.gram(self._further)

    @cached_property
    def whitened(self) -> Array:
        return self._root if self._further is None else self._under(self._gram)

    def absorbed(self) -> Array:
        if (levels := self.noise.levels) is None:
            return self.whitened
        indicators = levels.indicators
        if self._further is not None:
            indicators = indicators.multiply(np.sqrt(self._further)[:, None]).tocsr()
        return self._under(self._gram - levels.gram(self._tall.along(indicators)))

    def unweighted(self) -> Array:
        return self._root if self._known is None else self._under(self._tall.gram(1 / self._known))

    def sandwich(self, directions: Array, smoother: Array, heavy: int, fit: Array) -> Array:
        if self.noise.levels:
            return super().sandwich(directions, smoother, heavy, fit)
        used = self._root[:, :-1].any(axis=1)  # as a rule, all but y's own direction
        tall, columns = self._tall[:, used], self._root[used, :-1]
        weights = 1.0 if self._further is None else self._further
        hat, along = columns @ smoother, columns @ directions
        one_minus_leverage = np.maximum(1 - weights * tall.forms(hat @ hat.T), 1e-8)
        residuals = (self._tall @ (self._root @ np.append(-fit, 1.0))[:, None])[:, 0]
        return along.T @ tall.gram((weights * residuals) ** 2 / one_minus_leverage) @ along
