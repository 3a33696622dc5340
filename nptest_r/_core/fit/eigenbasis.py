"""A design cut down to its unpenalised columns and its smoothest few eigenvectors.

That is all it takes to estimate the errors' covariance and to test under it, and so few columns are cheap
to whiten again and again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._limits import batches
from ..._types import Array
from ..linalg.search import shrinkage_for_dfs
from ..linalg.spectrum import HouseholderQR, Spectrum
from ..linalg.symmetric import TALL, gram_root
from ..linalg.tall import TallColumns
from ..response.levels import AbsorbedFactor


@dataclass(frozen=True)
class TruncatedEigenbasis:
    """Orthonormal whitened columns: `free` ones, further ones up to `fixed`, then eigenvectors."""

    columns: Any  # an array, or TallColumns
    free: int
    fixed: int
    eigenvalues: Array
    levels: AbsorbedFactor | None = (
        None  # a factor whose effects are out of the columns and the responses
    )

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        free: HouseholderQR | None,
        count: int,
        rows: Array | None = None,
        *,
        lazy: bool = False,
    ) -> "TruncatedEigenbasis":
        """With no `free` given, every unpenalised column is. With `rows`, the design of those alone.

        If `lazy`, very many rows are not formed, and then cannot be whitened by `under`.
        """
        p, e = spectrum.p, spectrum.eigenvalues
        rank, size = p if free is None else free.rank, p + min(count, e.size)
        fixed = np.eye(p, size)
        if free is not None:
            fixed = free.join(fixed[:rank], fixed[rank:])
        bends = spectrum.vectors[:, :count]
        coordinates = spectrum.unpenalised.join(
            fixed, np.hstack([np.zeros((len(bends), p)), bends])
        )
        subspace = spectrum.subspace
        if rows is not None:
            some = cls(subspace.expand(coordinates, rows), rank, p, e[:count])
            return some.under(some.columns)
        tall = TallColumns.of(subspace, coordinates) if lazy and subspace.n > TALL else None
        return cls(tall or subspace.expand(coordinates), rank, p, e[:count], subspace.levels)

    @property
    def n(self) -> int:
        """The rows, less the degrees of freedom of any `levels`."""
        return len(self.columns) - (self.levels.lost if self.levels else 0)

    @property
    def absorbed_leverage(self) -> Array | float:
        return self.levels.leverage if self.levels else 0.0

    @cached_property
    def largest_share(self) -> float:
        """Of one row in the smoothest penalised direction."""
        first = np.eye(1, self.columns.shape[1], self.fixed)
        return float(np.max(self.combined(first) ** 2))

    def first(self, count: int) -> "TruncatedEigenbasis":
        columns = self.columns[:, : self.fixed + count]
        return replace(self, columns=columns, eigenvalues=self.eigenvalues[:count])

    def along(self, vectors: Array) -> Array:
        """[case, column], from [case, row]."""
        return vectors @ self.columns

    def combined(self, coefficients: Array, power: int = 1) -> Array:
        """[case, row]: sums of the columns, or of their squares."""
        if isinstance(self.columns, TallColumns) and power == 1:
            return (self.columns @ coefficients.T).T
        return coefficients @ (self.columns if power == 1 else self.columns**power).T

    def tested(self, shrinkage: Array) -> Array:
        """The eigenvalues of S − H: ones for the unpenalised columns outside the null, then s."""
        unshrunk = np.ones((*shrinkage.shape[:-1], self.fixed - self.free))
        return np.concatenate([unshrunk, shrinkage], axis=-1)

    def residuals(self, vectors: Array, count: int) -> Array:
        """From the first `count` columns."""
        columns = self.columns[:, :count]
        return vectors - columns @ (columns.T @ vectors)

    def under(self, white: Array) -> "TruncatedEigenbasis":
        """The same model, given its columns whitened once more or at fewer rows."""
        quick = gram_root(white.T @ white, least=1e-3) if len(white) > 1000 else None
        columns, root = np.linalg.qr(white) if quick is None else (white, quick)
        axes, sizes, _ = np.linalg.svd(root[self.fixed :, self.fixed :] * np.sqrt(self.eigenvalues))
        turn = np.eye(len(root)) if quick is None else np.linalg.inv(root)
        turn[:, self.fixed :] = turn[:, self.fixed :] @ axes
        return replace(self, columns=columns @ turn, eigenvalues=sizes**2)

    def at(self, rows: Array | None) -> "TruncatedEigenbasis":
        """The design of these rows alone, or of all."""
        return self if rows is None else replace(self, levels=None).under(self.columns[rows])

    def reabsorbed(self, weights: Array, y: Array) -> tuple["TruncatedEigenbasis", Array]:
        """With the levels' effects taken out under these further weights."""
        if self.levels is None:
            return self, y
        levels, root = self.levels.under(self.levels.weights * weights), np.sqrt(weights)[:, None]
        columns, y = (levels.within(root * each) / root for each in (self.columns, y[:, None]))
        moved = replace(self, columns=columns, levels=levels)
        vars(moved)["largest_share"] = self.largest_share  # its columns are no longer orthonormal
        return moved, y[:, 0]

    def grams(self, weights: Array) -> Array:
        """Of the columns, for each row of `weights`."""
        if isinstance(self.columns, TallColumns):
            return np.array([self.columns.gram(own) for own in weights])
        size = self.columns.shape[1]
        grams = np.zeros((len(weights), size, size))
        for rows in batches(len(self.columns), len(weights) * size, 500_000):
            block = self.columns[rows]
            grams += block.T * weights[:, None, rows] @ block
        return grams

    def weighted_grams(self, weights: Array, residuals: Array) -> Array:
        """`grams`, with each row of `residuals` as a last column."""
        size, weighted = self.columns.shape[1], weights * residuals
        grams = np.empty((len(weights), size + 1, size + 1))
        grams[:, :-1, :-1] = self.grams(weights)
        grams[:, -1, :-1] = grams[:, :-1, -1] = self.along(weighted)
        grams[:, -1, -1] = np.einsum("ij,ij->i", weighted, residuals)
        return grams

    def diagonals(self, turn: Array, gains: Array) -> Array:
        """[case, row of gains, row]: Σ gains·d² over the directions d = columns @ turn."""
        sums = np.empty((*gains.shape[:2], len(self.columns)))
        if isinstance(self.columns, TallColumns):
            for case, row in np.ndindex(gains.shape[:2]):
                sums[case, row] = self.columns.forms(turn[case] * gains[case, row] @ turn[case].T)
            return sums
        for rows in batches(len(self.columns), turn[:, 0].size, 500_000):
            sums[..., rows] = gains @ (turn.swapaxes(1, 2) @ self.columns[rows].T) ** 2
        return sums


def _left_singular(features: Array, guess: Array) -> tuple[Array, Array]:
    """Vectors and squared values. A Gram matrix takes half the time, if their range allows it."""
    if guess.size and np.all(guess[..., -1] > 1e-7 * guess[..., 0]):
        values, axes = np.linalg.eigh(features @ features.swapaxes(1, 2))
        if (values[:, 0] > 1e-8 * values[:, -1]).all():
            return np.ascontiguousarray(axes[..., ::-1]), values[:, ::-1].copy()
    axes, sizes, _ = np.linalg.svd(features)
    return axes, np.maximum(sizes, 1e-16 * sizes[:, :1]) ** 2


class ReweightedSpectrum:
    """The decompositions under several further whitenings, from their Gram matrices.

    Arrays have the case first. The whitened columns times `turn` are the new orthonormal ones, and
    `u` has the response along them.
    """

    def __init__(self, eigenbasis: TruncatedEigenbasis, grams: Array) -> None:
        self.eigenbasis, fixed = eigenbasis, eigenbasis.fixed
        self._root = root = np.linalg.cholesky(
            grams[:, :-1, :-1] * (1 + 1e-13 * np.eye(len(grams[0]) - 1))
        )
        self.u = np.linalg.solve(root, grams[:, :-1, -1:])[..., 0]
        features = (
            root[:, fixed:, fixed:].swapaxes(1, 2) * np.sqrt(eigenbasis.eigenvalues)[..., None, :]
        )
        self._axes, self.eigenvalues = _left_singular(features, eigenbasis.eigenvalues)
        self.u[:, fixed:] = (self.u[:, None, fixed:] @ self._axes)[:, 0]
        self.total = grams[:, -1, -1] - np.sum(
            self.u[:, : eigenbasis.free] ** 2, axis=1
        )  # r'(I − H)r

    @cached_property
    def turn(self) -> Array:
        turn, fixed = np.linalg.inv(self._root).swapaxes(1, 2), self.eigenbasis.fixed
        turn[..., fixed:] = turn[..., fixed:] @ self._axes
        return turn

    def shrinkage(self, dfs: Array) -> Array:
        """[case, df, direction]. Whitening rescales λ, so a smoother is known by its df."""
        return shrinkage_for_dfs(self.eigenvalues, dfs)

    def explained(self, shrinkage: Array) -> Array:
        """[case, smoother]: r'(S − H)r."""
        return np.sum(
            self.eigenbasis.tested(shrinkage) * self.u[:, None, self.eigenbasis.free :] ** 2, axis=2
        )

    def log_likelihood(self, shrinkage: Array) -> Array:
        """Restricted, with the curve a random effect and σ integrated out; less the whitening's."""
        fixed, total = self.eigenbasis.fixed, self.total[:, None]
        volume = np.log(np.diagonal(self._root, 0, 1, 2)[:, :fixed]).sum(axis=1, keepdims=True)
        left = np.maximum(total - self.explained(shrinkage), 1e-14 * total)
        price = np.log(np.maximum(1 - shrinkage, 1e-300)).sum(axis=2)
        return (price - (self.eigenbasis.n - fixed) * np.log(left)) / 2 - volume
