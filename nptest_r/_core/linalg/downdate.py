"""A decomposed design less a few rows, for many choices of those rows at once.

To drop k rows is to leave their indicators unpenalised. With V an orthonormal basis of the
indicators beside the unpenalised columns, in the coordinates of the eigenvectors, the eigenvalues
D become those of D − BB', where B = D^½V has k columns. Arrays have the case first.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._limits import batches
from ..._types import Array

_IN_CACHE = 100_000
# The remaining rows must hold this share of each unpenalised direction.
_LEAST_SHARE = 1e-4
_ORTHONORMAL = 1e-8


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def keeps_rank(fixed: Array, gone: Array) -> Array:
    """Whether the orthonormal columns `fixed` stay well apart without each case's rows."""
    lost = fixed[gone]
    return np.linalg.eigvalsh(_transposed(lost) @ lost)[:, -1] < 1 - _LEAST_SHARE


def _orthonormaliser(gram: Array) -> Array:
    """Triangular, so that the first columns keep their span."""
    return _transposed(np.linalg.inv(np.linalg.cholesky(gram)))


def _downdated(whole: Array, indicators: Array) -> Array:
    roots = np.sqrt(whole)[:, None] * indicators
    matrices = -roots @ _transposed(roots)
    matrices.reshape(len(roots), -1)[:, :: whole.size + 1] += whole
    return matrices


@dataclass(frozen=True)
class Downdate:
    vectors: Array  # [row, direction]: the whole design's eigenvectors
    whole: Array  # and their eigenvalues
    kept: Array  # the numbers of the remaining rows
    fixed: Array  # the unpenalised columns at those rows, orthonormal again
    indicators: Array  # V
    eigenvalues: Array  # decreasing, on the scale of `whole`; zero for each direction lost

    @classmethod
    def of(cls, fixed: Array, vectors: Array, whole: Array, kept: Array, gone: Array) -> "Downdate":
        lost, (n, p), size = fixed[gone], fixed.shape, whole.size
        own = fixed[kept] @ _orthonormaliser(np.eye(p) - _transposed(lost) @ lost)
        turn = _orthonormaliser(np.eye(gone.shape[1]) - lost @ _transposed(lost))
        indicators = _transposed(vectors[gone]) @ turn
        # LAPACK keeps the small eigenvalues' digits if it starts from the large corner.
        values = np.concatenate(
            [
                np.linalg.eigvalsh(_downdated(whole, indicators[part]), "L")[:, ::-1]
                for part in batches(len(gone), size**2, _IN_CACHE)
            ]
        )
        ranks = np.full(len(gone), size - gone.shape[1])
        if size < n - p:
            # A row that has a tie takes no direction with it.
            ranks += np.sum(np.linalg.eigvalsh(_transposed(indicators) @ indicators) < 1 - 1e-9, 1)
        values = np.where(
            np.arange(size) < ranks[:, None], np.maximum(values, 1e-30 * whole[0]), 0.0
        )
        return cls(vectors, whole, kept, own, indicators, values)

    def cases(self, which: Array | slice) -> "Downdate":
        names = "kept", "fixed", "indicators", "eigenvalues"
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def smoothed(self, y: Array, lams: Array) -> tuple[Array, Array]:
        """[case, λ]: y'Sy for a y beside `fixed`, and the trace of S; both without `eigenvalues`."""
        filled = np.zeros((len(y), len(self.vectors)))
        np.put_along_axis(filled, self.kept, y, axis=1)
        z, V = filled @ self.vectors, self.indicators
        squares, traces = np.empty((2, *lams.shape))
        for j, lam in enumerate(lams.T):
            s = self.whole / (self.whole + lam[:, None])
            shrunk = s[..., None] * V
            within, across = _transposed(V) @ shrunk, z[:, None] @ shrunk
            inverse = np.linalg.inv(np.eye(V.shape[2]) - within)
            squares[:, j] = (
                np.sum(s * z**2, axis=1) + (across @ inverse @ _transposed(across))[:, 0, 0]
            )
            lost = inverse * (within - _transposed(shrunk) @ shrunk)
            traces[:, j] = s.sum(axis=1) - lost.sum(axis=(1, 2))
        return squares, traces

    def directions(self, count: int) -> tuple[Array, Array]:
        """[case, row, direction]: the first eigenvectors, and whether each case's are accurate."""
        cases, size, k = self.indicators.shape
        columns, errors = np.empty((*self.kept.shape, count)), np.full(cases, np.inf)
        for part in batches(cases, size * (k**2 + count), 4 * _IN_CACHE) if 3 * k <= size else ():
            own = self.cases(part)
            with np.errstate(all="ignore"):
                columns[part], errors[part] = own._at_rows(own._by_inverse_iteration(count))
        again = np.flatnonzero(~(errors < _ORTHONORMAL))
        for part in batches(again.size, size**2, _IN_CACHE):
            own = self.cases(again[part])
            axes = np.linalg.eigh(_downdated(self.whole, own.indicators), "L")[1][..., ::-1]
            columns[again[part]], errors[again[part]] = own._at_rows(_transposed(axes[..., :count]))
        return columns, errors < 10 * _ORTHONORMAL

    def _by_inverse_iteration(self, count: int) -> Array:
        """For the eigenvalue μ it is (D − μ)⁻¹Bc, with c in the null space of I − B'(D − μ)⁻¹B."""
        roots = np.sqrt(self.whole) * _transposed(self.indicators)
        cases, k, size = roots.shape
        # The nudge keeps the systems from being exactly singular.
        resolvent = 1 / (self.whole - self.eigenvalues[:, :count, None] * (1 + 1e-13))
        pairs = (roots[:, :, None] * roots[:, None]).reshape(cases, k**2, size)
        systems = np.eye(k) - (resolvent @ _transposed(pairs)).reshape(cases, count, k, k)
        start = np.broadcast_to(np.sqrt(np.arange(2.0, k + 2))[:, None], (cases, count, k, 1))
        try:
            axes = resolvent * (np.linalg.solve(systems, start)[..., 0] @ roots)
        except np.linalg.LinAlgError:
            return np.zeros(resolvent.shape)
        return axes / np.sqrt(np.einsum("ijk,ijk->ij", axes, axes))[..., None]

    def _at_rows(self, axes: Array) -> tuple[Array, Array]:
        """From [case, direction, coordinate]. The columns are orthonormal only if `axes` is right."""
        cases, count, _ = axes.shape
        scaled = axes * np.sqrt(self.whole) / np.sqrt(self.eigenvalues[:, :count, None])
        columns = (self.vectors @ _transposed(scaled))[np.arange(cases)[:, None], self.kept]
        columns -= self.fixed @ (_transposed(self.fixed) @ columns)
        errors = np.abs(_transposed(columns) @ columns - np.eye(count))
        return columns, errors.max(axis=(1, 2), initial=0.0)
