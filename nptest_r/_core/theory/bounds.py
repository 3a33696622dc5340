"""The paper's deviation bounds, remainders, cutoffs and separation functions."""

from dataclasses import dataclass
from functools import cached_property
from math import e, exp, inf, log, sqrt

import numpy as np
from scipy.integrate import quad

from ...storage import Stored

_TAU = sqrt(log(1.5))


def entropy_integral(r: float, m: int) -> float:
    """Ψ(r) = ∫₀ʳ √log(1 + exp(x^(−1/m))) dx, of Remark 3.1."""

    def integrand(v: float) -> float:
        # With x = v^(2m) the pole at zero is gone.
        return 2 * m * v ** (2 * m - 1) * sqrt(np.logaddexp(0.0, v**-2))

    return quad(integrand, 0, r ** (1 / (2 * m)))[0]


@dataclass(frozen=True)
class Bounds(Stored, kind="bounds"):
    """The paper's finite-sample quantities at one n and h, for errors of sd 1.

    Get one from `Eigensystem.bounds`. M and L are the exponents of the type I and type II errors.
    Where `r` is optional it defaults to (nh)^(−1/2), as in the tests.

    Attributes
    ----------
    n, h, m
    c_K : float
        sup √(h K(x, x)).
    rho_K : float
        √(h Σ 1/(1 + λρ)²).
    trace : float
        Σ 1/(1 + λρ).
    zeta_K : float
        sup ‖P_λ g‖²/λ over J(g) ≤ 1, which is 1 for splines.
    c0 : float
        The packing constant of (3.3). The paper gives no value for it.
    """

    n: float
    h: float
    m: int
    c_K: float
    rho_K: float
    trace: float
    zeta_K: float = 1.0
    c0: float = 1.0

    def A(self, epsilon: float = 2.0) -> float:
        """A(h, ε) of Remark 3.1; A(h) by default."""
        reach = self.c_K * self.h ** (self.m - 0.5)
        chained = entropy_integral(reach * epsilon / (2 * self.c0**self.m), self.m)
        last = sqrt(np.logaddexp(0.0, 2 * self.c0 * (reach * epsilon) ** (-1 / self.m)))
        return sqrt(6) / _TAU * (32 * self.c0**self.m / reach * chained + 20 * epsilon * last)

    @cached_property
    def _A(self) -> float:
        return self.A()

    def _r(self, r: float | None) -> float:
        return (self.n * self.h) ** -0.5 if r is None else r

    def _exponent(self, M: float, r: float | None) -> float:
        return M * self.n * self.h * self._r(r) ** 2

    def condition(self, M: float, r: float | None = None) -> float:
        """c_K² √M r h^(−1/2) A(h). Theorems 3.1 to 3.7 need it to be at most ½."""
        return self.c_K**2 * sqrt(M / self.h) * self._r(r) * self._A

    def smallest_n(self, M: float) -> float:
        """The n from which `condition` holds at this h."""
        return self.n * (2 * self.condition(M)) ** 2

    def delta(self, M: float, r: float | None = None) -> float:
        """δₙ(M, r), the deviation bound of Theorem 3.1."""
        return 2 * self.h**self.m + self.c_K * (sqrt(2 * M) * self._r(r) + self._r(None))

    def gamma(self, M: float, r: float | None = None) -> float:
        """γₙ(M, r), the second-order deviation bound of Theorem 3.4."""
        return self.condition(M, r) * self.delta(M, r)

    def deviation_probability(self, M: float, r: float | None = None) -> float:
        """2 exp(−Mnhr²): the most often that `delta` or `gamma` is exceeded."""
        return 2 * exp(-self._exponent(M, r))

    def first_order_cutoff(self, M: float) -> float:
        """dₙ(M) of Theorem 3.2, for a type I error of at most 2 exp(−M)."""
        return self.delta(M)

    def first_order_separation(self, M: float, L: float) -> float:
        """ρₙ(M, L) of Theorem 3.2."""
        return self.delta(M) + self.delta(L)

    def _eigenbasis(self, M: float) -> float:
        return 4 * self.rho_K * sqrt(M / self.h) / self.n

    def _denominator(self, M: float) -> float:
        """1 − 1/n − √(M/n) − M/n, which the bounds for a composite null divide by."""
        return 1 - (1 + M) / self.n - sqrt(M / self.n)

    def remainders(self, M: float) -> dict[str, float]:
        """The terms of section S.2, as printed: "R0" to "R4", and "R0c" to "R4c" for composite nulls.

        Those that need 1 − 1/n − √(M/n) − M/n > 0 are infinite where that fails.
        """
        n, h, c = self.n, self.h, self.c_K
        R3 = self.gamma(M)
        R0c = (
            ((c**2 / h + c / sqrt(h)) / (sqrt(2) * n**1.5) + 6 * sqrt(2) * c**2 / n**2.5) * sqrt(M)
            + (2**0.25 / n**1.75 + 8 / (2**0.25 * n**1.25)) * c / sqrt(h) * M**0.75
            + (4 / n + 8 * c**2 / (n**1.5 * h) + 2 * c**2 / (n**2 * h)) * M
        )
        R0 = R0c + R3**2 * M
        noise = sqrt(self.trace / n) + self._eigenbasis(M) + R0
        R4 = R3**2 + 2 * R3 * (1 + noise)
        denominator = self._denominator(M)
        R3c = R4c = inf
        if denominator > 0:
            R3c = (
                2 * sqrt((1 + 2 * sqrt(2 * M) + M) / (n * denominator))
                + 4 * sqrt(2 * M / n) / denominator
            )
            R4c = 4 * (1 + sqrt(2 * M) + M) / n * (1 + 1 / denominator)
        shared = 2 * (M**0.75 + M) / n + R0
        return {
            "R0": R0,
            "R1": R0 + 2 * R3 * noise,
            "R2": shared + R4,
            "R3": R3,
            "R4": R4,
            "R0c": R0c,
            "R1c": R0c + R4c + R3**2 + 2 * R3 * (noise + R3c),
            "R2c": shared + (R3 + R3c) ** 2 + 2 * (R3 + R3c) * (1 + noise),
            "R3c": R3c,
            "R4c": R4c,
        }

    def cutoff(self, M: float, composite: bool = False) -> float:
        """dₙ(M, h) of (3.9), or of (3.20): type I error at most 15 exp(−M), or 24 exp(−M)."""
        return self._eigenbasis(M) + self.remainders(M)["R1c" if composite else "R1"]

    def separation(self, M: float, L: float, composite: bool = False) -> float:
        """ρₙ(M, L, h) of (3.10), or of (3.20) with the composite cutoff under the root."""
        inner = self.cutoff(M, composite) + self.remainders(L)["R2c" if composite else "R2"]
        bias = sqrt(self.zeta_K) * self.h**self.m
        return bias + sqrt(2 * L / self.n) + sqrt(inner + 2 * L / self.n)

    def diagonal_deviation(self, M: float) -> float:
        """Lemma S.6: Vₙ strays this far from its mean with probability at most 5 exp(−M)."""
        wide, narrow = self.c_K**2 / (self.n * self.h), self.c_K / (self.n * sqrt(self.h))
        share = M / (2 * self.n)
        return (2 * wide + narrow) * sqrt(share) + 2 * narrow * share**0.75 + 4 * wide * share

    def off_diagonal_deviation(self, M: float) -> float:
        """Lemma S.7: |Uₙ| reaches this with probability at most 8 exp(−M)."""
        n, h, c = self.n, self.h, self.c_K
        middle = 8 * c * M**0.75 / (2**0.25 * n**1.25 * sqrt(h))
        last = (4 / n + 8 * c**2 / (n**1.5 * h)) * M
        return self._eigenbasis(M) + 6 * sqrt(2 * M) * c**2 / n**2.5 + middle + last

    def inner_product_deviation(self, M: float, norm: float, sup: float) -> float:
        """Lemma S.8: |Σ εf(X)|/n reaches this with probability at most 2 exp(−M), given f's norms."""
        return norm * sqrt(2 * M / self.n) + 2 * (sqrt(norm) * M**0.75 + sqrt(sup) * M) / self.n

    def projection_deviation(self, M: float) -> float:
        """Lemma S.9: the line fitted to f⊥ has this squared norm with probability at most 5 exp(−M)."""
        denominator = self._denominator(M)
        return 32 * M / (self.n * denominator**2) if denominator > 0 else inf

    def general_delta(self, M: float, C0: float, C1: float, r: float | None = None) -> float:
        """δ′ₙ(M) of Theorem 4.1 (i), with C₀ and C₁ from Assumption A2."""
        return 2 * self.h**self.m + 24 * C0 * self.c_K * (4 * C1 + M) * self._r(r)

    def general_gamma(
        self, M: float, C0: float, C1: float, information: float, r: float | None = None
    ) -> float:
        """cₙ(M) of Theorem 4.1 (ii). `information` is the paper's σ² = −E ℓ″(ε)."""
        delta, size = self.general_delta(M, C0, C1, r), self._exponent(M, r) + log(self.n)
        curvature = self.c_K * C0 * C1 / (2 * information * sqrt(self.h))
        tail = 2 * self.c_K**4 * C0**2 * C1 / self.h**2 * size * exp(-size / 2)
        return C0 * size * self.condition(M, r) * delta + (curvature + tail) * delta**2

    def general_probabilities(
        self, M: float, C1: float, r: float | None = None
    ) -> tuple[float, float]:
        """The most often that `general_delta` and `general_gamma` are exceeded."""
        chance = exp(-self._exponent(M, r))
        return (2 * C1 + 4) * chance, (2 * C1 + 6) * chance

    def plrt_remainder(
        self, M: float, C0: float, C1: float, information: float, r: float | None = None
    ) -> float:
        """Rₙ of section S.6: how far the PLRT can be from half the squared distance."""
        delta, size = self.general_delta(M, C0, C1, r), self._exponent(M, r) + log(self.n)
        cubic = self.c_K**3 * delta / self.h**1.5 + self.condition(M, r)
        return C0 * delta**2 * (size * cubic / 2 + C1 / information * exp(-size / 2))

    def condition_H(self, M: float, r: float | None = None) -> dict[str, bool]:
        """Whether each part, "i" to "vi", of Condition H in section S.1 holds."""
        h, c, radius = self.h, self.c_K, self._r(r)
        size = self._exponent(M, r) + log(self.n)
        tail = (48 * e**2) ** 0.25 * exp(-size / 4) * c / sqrt(h)
        return {
            "i": h ** (self.m - 0.5) < min(1 / (6 * c), 1 / (4 * c * e)),
            "ii": h ** (self.m + 0.5) <= 8 * c / 5,
            "iii": sqrt(h) * radius <= 1,
            "iv": 72 * c**2 * (4 * e + M) * radius / sqrt(h) <= 1,
            "v": 288 * c**4 * (4 * e + M) * size * radius / h**1.5 <= 1,
            "vi": size * self.condition(M, r) + tail <= 1 / 6,
        }
