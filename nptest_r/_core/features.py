"""Turn kernels into features whose coefficients carry a plain sum-of-squares penalty."""

from typing import Protocol

import numpy as np

from .._errors import InputError
from .._limits import DENSE_KERNEL, FEATURE_VALUES, batches, require_within
from .._types import Array
from .frames import Frame, weighted

# Kernel values computed at once: the work arrays then stay in cache.
_BLOCK_VALUES = 65_536


class Kernel(Protocol):
    """A kernel on the rows of a table."""

    def matrix(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, a: Array) -> Array: ...


def positive_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Those of a kernel matrix that stand clear of rounding error."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * abs(values[-1]):
        raise InputError(
            "The kernel is not positive semidefinite: its matrix has eigenvalues from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Check its definition."
        )
    # A negative eigenvalue shows how large the rounding errors are.
    kept = values > max(1e-15 * values[-1], -2 * values[0])
    return values[kept], vectors[:, kept]


class FeatureMap:
    """Φ(x) = K(x, centres) Q^(−1/2), with Q the kernel among the centres (Nyström's map)."""

    def __init__(self, kernel: Kernel, centres: Array) -> None:
        self.kernel, self.centres = kernel, centres
        values, vectors = positive_eigenpairs(kernel.matrix(centres, centres))
        self.at_centres = vectors * np.sqrt(values)
        self._whitener = self.at_centres / values
        self.size = values.size

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        out = np.empty((len(x), self.size)) if out is None else out
        for rows in batches(len(x), len(self.centres), _BLOCK_VALUES):
            out[rows] = self.kernel.matrix(x[rows], self.centres) @ self._whitener
        return out

    def unresolved_variance(self, x: Array, features: Array) -> Array:
        return np.maximum(self.kernel.diagonal(x) - np.einsum("ij,ij->i", features, features), 0.0)


def require_room(rows: int, centres: int, kernels: int, way_out: str) -> None:
    require_within(centres, DENSE_KERNEL, "The side of the dense kernel matrix", way_out)
    require_within(rows * centres * kernels, FEATURE_VALUES, "Rows times basis functions", way_out)


class IdentityFrame:
    def __init__(self, n: int) -> None:
        self.n = self.size = n

    def reduce(self, vectors: Array) -> Array:
        return vectors

    def expand(self, coordinates: Array) -> Array:
        return coordinates


class FeatureFrame:
    """An orthonormal basis of a tall matrix's columns, kept as combinations of them."""

    def __init__(self, features: Array, root_w: Array | None) -> None:
        self.n, self._features, self._root_w = len(features), features, root_w
        gram = np.zeros((features.shape[1],) * 2)
        for rows in batches(*features.shape):
            part = weighted(features[rows], None if root_w is None else root_w[rows])
            gram += part.T @ part
        norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        kept = values > 1e-12 * values.max(initial=0.0)
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
        self._combinations = vectors / roots / norms[:, None]
        self.coordinates = roots[:, None] * vectors.T * norms
        self.size = roots.size

    def reduce(self, vectors: Array) -> Array:
        return self._combinations.T @ (weighted(vectors, self._root_w).T @ self._features).T

    def expand(self, coordinates: Array) -> Array:
        return weighted(self._features @ (self._combinations @ coordinates), self._root_w)


def framed(features: Array, root_w: Array | None) -> tuple[Frame, Array]:
    """A frame for the features, and their coordinates in it."""
    if len(features) <= max(2 * features.shape[1], 500):
        return IdentityFrame(len(features)), weighted(features, root_w)
    frame = FeatureFrame(features, root_w)
    return frame, frame.coordinates
