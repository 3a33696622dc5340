"""The kernels of a fit. Each reads its arguments into some columns of the table of x."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from .._core.terms.kernel import Pointwise
from .._input import expressions as ex
from .._input.factors import level_codes
from .._input.frame import ModelFrame
from .._mirrors.reading import side_by_side
from .._mirrors.thin_plate import ThinPlate
from .._types import Array
from ..storage import Stored
from ._kernels import SplineKernel, radial_scale


class Rk(Pointwise):
    """A reproducing kernel in the argument `rk`."""

    column: int  # the first of its own

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def codes(self) -> tuple[str, ...]: ...

    @abstractmethod
    def arguments(self, frame: ModelFrame) -> Array:
        """The kernel's columns of x, at the frame's rows."""

    @property
    def factors(self) -> tuple["Rk", ...]:
        return (self,)


@dataclass(frozen=True)
class RkTerm(Rk, Stored, kind="ssr term"):
    """A spline kernel applied to an expression."""

    kernel: SplineKernel
    code: str
    column: int

    @property
    def label(self) -> str:
        return f"{self.kernel.name}({ex.label(self.code)})"

    @property
    def codes(self) -> tuple[str, ...]:
        return (self.code,)

    def arguments(self, frame: ModelFrame) -> Array:
        return self.kernel.checked(frame.floats(self.code, self.label))[:, None]

    def values(self, s: Array, t: Array) -> Array:
        return self.kernel.values(s[..., self.column], t[..., self.column])


@dataclass(frozen=True, eq=False)
class Call(Rk):
    """A kernel written as the `text` of a call of `name`, with the expressions `given`."""

    name: str
    text: str
    given: tuple[str, ...]
    column: int

    @property
    def label(self) -> str:
        return self.text

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(code for code in self.given if not ex.is_number(code))


@dataclass(frozen=True, eq=False)
class ShrinkTerm(Call, Stored, kind="ssr shrink term"):
    levels: tuple[object, ...]

    def arguments(self, frame: ModelFrame) -> Array:
        column = frame.column(self.given[0])
        return level_codes(column, self.levels, str(column.name))[:, None] * 1.0

    def values(self, s: Array, t: Array) -> Array:
        mean = 1 / len(self.levels) if self.name == "shrink1" else 0.0
        return (s[..., self.column] == t[..., self.column]) - mean


@dataclass(frozen=True, eq=False)
class KronTerm(Call, Stored, kind="ssr kron term"):
    width: int

    def arguments(self, frame: ModelFrame) -> Array:
        return side_by_side(frame, self.given, self.label)

    def values(self, s: Array, t: Array) -> Array:
        own = slice(self.column, self.column + self.width)
        return np.sum(s[..., own] * t[..., own], axis=-1)


@dataclass(frozen=True, eq=False)
class PlateTerm(Call, Stored, kind="ssr plate term"):
    """tp, tp.linear or tp.pseudo. The last is no kernel, so it too is projected; see `leftover`."""

    plate: ThinPlate

    @cached_property
    def _scale(self) -> float:
        scale = radial_scale(self.plate.dimension, self.plate.order)
        return scale if self.name == "tp.pseudo" else scale / len(self.plate.mesh)

    def own(self, x: Array) -> Array:
        return x[..., self.column : self.column + self.plate.width]

    def arguments(self, frame: ModelFrame) -> Array:
        return self.plate.lifted(side_by_side(frame, self.given, self.label))

    def values(self, s: Array, t: Array) -> Array:
        s, t, plate = self.own(s), self.own(t), self.plate
        if self.name == "tp.linear":
            return np.sum(plate.contrasts(s) * plate.contrasts(t), axis=-1) / len(plate.mesh)
        return self._scale * plate.values(s, t)

    def polynomials(self, x: Array) -> Array:
        return self.own(x)[:, self.plate.dimension : -self.plate.count]

    def leftover(self, x: Array, c: Array) -> Array:
        """At the rows x, the polynomial by which Σ c·(radial function) exceeds Σ c·`values`."""
        return self._scale * self.polynomials(x) @ (c @ self.own(x)[:, -self.plate.count :])


@dataclass(frozen=True, eq=False)
class ProductTerm(Rk, Stored, kind="ssr product term"):
    text: str
    parts: tuple[Rk, ...]

    @property
    def label(self) -> str:
        return self.text

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(code for part in self.parts for code in part.codes)

    @property
    def factors(self) -> tuple[Rk, ...]:
        return self.parts

    def arguments(self, frame: ModelFrame) -> Array:
        return np.hstack([part.arguments(frame) for part in self.parts])

    def values(self, s: Array, t: Array) -> Array:
        return np.asarray(prod(part.values(s, t) for part in self.parts))
