"""Which curves of a regression's other variables to keep in the model while one is tested."""

import numpy as np

from ..._types import Array
from ..fit.design import Design
from ..fit.leading import Leading
from ..response.covariance import Covariance
from ..terms.spline import SplineTerm

_ROUNDS, _VISIBLE = 30, 0.02
# A curve of fewer df is no more than chance gives, and matters only if it resembles the tested one.
_CLEAR_DF = 1.5
_ALWAYS, _COMPARED = 3, 6


def curve_directions(x: Array, count: int) -> tuple[Array, Array]:
    """The smoothest directions of a cubic spline in x beyond a line, and their eigenvalues."""
    term = SplineTerm(x, 2, False, (float(x.min()), float(x.max())))
    spectrum = Design(term, np.zeros((x.size, 0)), (), Covariance()).decomposed().spectrum
    leading = Leading.of(spectrum, None, count)
    return leading.columns[:, leading.fixed :], leading.eigenvalues / leading.eigenvalues[0]


class Neighbours:
    """An additive model of the response `y`, with a curve in each of the `variables` beside `linear`."""

    def __init__(self, linear: Array, variables: Array, y: Array, covariance: Covariance) -> None:
        count = int(np.clip(240 // variables.shape[1], 4, 24))
        directions, eigenvalues = zip(
            *(curve_directions(x, count) for x in variables.T), strict=True
        )
        self.columns, self._eigenvalues = np.hstack(directions), np.concatenate(eigenvalues)
        self.owner = np.repeat(np.arange(len(directions)), [e.size for e in eigenvalues])
        self._place = np.concatenate([np.arange(e.size) for e in eigenvalues])
        basis = np.linalg.qr(covariance.whiten(linear))[0]
        white = covariance.whiten(np.column_stack([self.columns, y]))
        white -= basis @ (basis.T @ white)
        self._gram, self._dof = white.T @ white, y.size - linear.shape[1]

    def _shrinkage(self, others: Array) -> Array:
        """Of each direction, at the restricted likelihood's smoothing, by Fellner and Schall's steps."""
        gram, across = self._gram[np.ix_(others, others)], self._gram[others, -1]
        owner, e = np.unique(self.owner[others], return_inverse=True)[1], self._eigenvalues[others]
        sizes = np.diag(gram) + 1e-12 * np.diag(gram).max()
        weights = 100 / np.bincount(owner, e * sizes)
        for _ in range(_ROUNDS):
            roots = np.sqrt(weights[owner] * e)
            inverse = np.linalg.inv(roots[:, None] * gram * roots + np.eye(roots.size))
            gamma = inverse @ (roots * across)
            variance = (
                max(self._gram[-1, -1] - gamma @ (roots * across), 1e-12 * self._gram[-1, -1])
                / self._dof
            )
            used = np.maximum(np.bincount(owner, 1 - np.diag(inverse)), 1e-12)
            weights *= np.clip(np.bincount(owner, gamma**2) / (used * variance), 1e-2, 1e2)
            weights = np.minimum(weights, 1e12 / np.bincount(owner, e * sizes))
        return 1 - 1 / (1 + weights[owner] * e * sizes)

    def kept_beside(self, tested: int, most: int) -> Array:
        """The numbers of the columns that are needed if the tested variable's own curve is a line."""
        others = np.flatnonzero(self.owner != tested)
        if not others.size or self._gram[-1, -1] <= 0:
            return others[:0]
        s, owner = self._shrinkage(others), self.owner[others]
        own = np.flatnonzero(self.owner == tested)[:_COMPARED]
        across = self._gram[np.ix_(own, others)]
        shared = np.sum(across * (np.linalg.pinv(self._gram[np.ix_(own, own)]) @ across), axis=0)
        alike = shared > (0.02 + 2 * own.size / self._dof) * np.diag(self._gram)[others]
        visible = (s > _VISIBLE) & (alike | (np.bincount(owner, s)[owner] > _CLEAR_DF))
        kept = np.flatnonzero(visible | alike & (self._place[others] < _ALWAYS))
        order = np.lexsort([self._place[others][kept], -np.round(s[kept], 2)])
        return np.sort(others[kept[order[:most]]])
