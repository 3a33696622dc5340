"""Columns of very many rows that are never formed: each is a spline plus a few dense columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance
from .gram import whitened_gram
from .subspaces import ExtendedSpace, PiecewiseRows, Subspace
from .symmetric import side_by_side


@dataclass(frozen=True)
class TallColumns:
    """`space.expand(coordinates) + dense @ mix`. Every product is a few passes over the rows."""

    space: PiecewiseRows
    coordinates: Array
    dense: Array
    mix: Array
    __array_ufunc__ = None  # so that `array @ self` comes here

    @classmethod
    def of(cls, subspace: Subspace, coordinates: Array) -> "TallColumns | None":
        """None if the subspace has no such form."""
        dense, mixes = [np.zeros((subspace.n, 0))], [coordinates[:0]]
        while isinstance(subspace, ExtendedSpace):
            coordinates, mix = subspace.parts(coordinates)
            dense, mixes, subspace = [subspace.dense, *dense], [mix, *mixes], subspace.inner
        if not isinstance(subspace, PiecewiseRows):
            return None
        joined = side_by_side(*dense)
        return cls(subspace, coordinates, joined, np.vstack(mixes))

    def __len__(self) -> int:
        return self.space.n

    @property
    def shape(self) -> tuple[int, int]:
        return self.space.n, self.coordinates.shape[1]

    def __getitem__(self, key: tuple[slice, Any]) -> "TallColumns":
        """Some of the columns, at all rows."""
        assert key[0] == slice(None)
        mix = self.mix[key]
        used = int(np.flatnonzero(mix.any(axis=1)).max(initial=-1)) + 1  # of the dense columns
        return TallColumns(self.space, self.coordinates[key], self.dense[:, :used], mix[:used])

    def mixed(self, matrix: Array) -> "TallColumns":
        return replace(self, coordinates=self.coordinates @ matrix, mix=self.mix @ matrix)

    def __matmul__(self, matrix: Array) -> Array:
        vectors = self.space.expand(self.coordinates @ matrix)
        if self.mix.size:
            vectors += self.dense @ (self.mix @ matrix)
        return vectors

    def __rmatmul__(self, rows: Array) -> Array:
        return self.space.reduce_once(rows.T).T @ self.coordinates + rows @ self.dense @ self.mix

    def gram(self, weights: Array) -> Array:
        gram = self.space.gram(self.coordinates, weights)
        if not self.mix.size:
            return gram
        across = self.coordinates.T @ self.space.reduce_once(self.dense, weights) @ self.mix
        own = whitened_gram(Covariance(weights), self.dense)
        return gram + across + across.T + self.mix.T @ own @ self.mix

    def forms(self, matrix: Array) -> Array:
        """c'Mc for each row c, where M is symmetric."""
        forms = self.space.forms(self.coordinates, matrix)
        cross, own = 2 * self.coordinates @ matrix @ self.mix.T, self.mix @ matrix @ self.mix.T
        for rows in batches(len(self), len(own)) if self.mix.size else ():
            across = (
                self.space.expand(cross, np.arange(rows.start, rows.stop)) + self.dense[rows] @ own
            )
            forms[rows] += np.einsum("ij,ij->i", across, self.dense[rows])
        return forms

    def along(self, columns: sparse.csr_array) -> Array:
        """The inner products of sparse columns with these."""
        return self.space.along(columns) @ self.coordinates + columns.T @ self.dense @ self.mix
