"""npt.theory against closed forms, quadrature and a second transcription of the paper."""

import numpy as np
import pytest
from samples import curved
from scipy import integrate, optimize

import nptest_r as npt
from nptest_r import theory

CUBIC = theory.Eigensystem()
NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def test_known_eigenvalues_and_constants():
    beta = CUBIC.rho(7)[2:] ** 0.25
    np.testing.assert_allclose(np.cos(beta), 1 / np.cosh(beta), atol=1e-12)
    np.testing.assert_allclose(CUBIC.rho(5), [0, 0, 500.5639, 3803.537, 14617.63], rtol=1e-6)
    np.testing.assert_allclose(theory.Eigensystem(1).rho(30), (np.pi * np.arange(30)) ** 2)
    bounds = CUBIC.bounds(100, 0.1)
    assert (bounds.rho_K, bounds.trace) == pytest.approx((0.604289, 4.535539), abs=1e-6)
    assert CUBIC.bounds(100, 1e-6).c_K == pytest.approx(2**0.25, rel=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_analytic_system_is_orthonormal_and_the_limit_of_the_empirical(m, periodic):
    exact = theory.Eigensystem(m, periodic=periodic)
    functions = exact.functions(NODES, 30)
    np.testing.assert_allclose(functions.T @ (WEIGHTS[:, None] * functions), np.eye(30), atol=1e-8)

    x = (np.arange(500) + 0.5) / 500
    empirical = theory.Eigensystem(m, x, periodic=periodic, domain=(0, 1))
    np.testing.assert_allclose(empirical.rho(7), exact.rho(7), rtol=2e-3)
    found = empirical.functions(x, 7)
    np.testing.assert_allclose(found.T @ found / 500, np.eye(7), atol=1e-8)
    overlap = exact.functions(x, 7).T @ found / 500
    np.testing.assert_allclose(np.linalg.svd(overlap)[1], 1, atol=1e-3)
    ours, theirs = exact.bounds(100, 0.1), empirical.bounds(100, 0.1)
    assert (theirs.c_K, theirs.rho_K) == pytest.approx((ours.c_K, ours.rho_K), rel=2e-3)
    below, above = exact.bounds(100, 1e-3 - 1e-13), exact.bounds(100, 1e-3)
    assert (below.trace, below.rho_K) == pytest.approx((above.trace, above.rho_K), rel=1e-7)


def test_entropy_constant():
    b, tau, c0, m, h = CUBIC.bounds(100, 0.1, c0=1.3), np.sqrt(np.log(1.5)), 1.3, 2, 0.1
    upper = b.c_K * c0**-m * h**1.5
    psi = integrate.quad(lambda x: np.sqrt(np.logaddexp(0, x**-0.5)), 0, upper)[0]
    last = np.sqrt(np.log1p(np.exp(2 * c0 * (b.c_K * h**1.5 * 2) ** -0.5)))
    expected = 32 * 6**0.5 / tau / b.c_K * c0**m * h**-1.5 * psi + 40 * 6**0.5 / tau * last
    assert b.A() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("n", [60, 1e9])
def test_remainders_and_cutoffs_as_printed(n):
    b, M, L, h, sqrt = CUBIC.bounds(n, 0.2), 5.0, 6.0, 0.2, np.sqrt
    c, lead = b.c_K, 4 * b.rho_K / (n * sqrt(h)) * sqrt(M)
    delta = 2 * h**2 + c * (sqrt(2 * M) + 1) / sqrt(n * h)
    R3 = c**2 * sqrt(M) / sqrt(n) / h * b.A() * delta
    R0c = (
        c**2 / (sqrt(2) * n**1.5 * h)
        + c / (sqrt(2) * n**1.5 * sqrt(h))
        + 6 * sqrt(2) * c**2 / n**2.5
    )
    R0c *= sqrt(M)
    R0c += (2**0.25 * c / (n**1.75 * sqrt(h)) + 8 * c / (2**0.25 * n**1.25 * sqrt(h))) * M**0.75
    R0c += (4 / n + 8 * c**2 / (n**1.5 * h) + 4 * c**2 / (2 * n**2 * h)) * M
    R0, root, q = R0c + R3**2 * M, sqrt(b.trace / n), 1 - 1 / n - sqrt(M / n) - M / n
    R4 = R3**2 + 2 * R3 * (1 + root + lead + R0)
    R3c = (
        2 / sqrt(n) * sqrt(1 + 2 * sqrt(2 * M) + M) / sqrt(q) + 4 * sqrt(2) / sqrt(n) * sqrt(M) / q
    )
    R4c = 4 * (1 / n + sqrt(2 * M) / n + M / n) * (1 + 1 / q)
    expected = {"R0": R0, "R3": R3, "R4": R4, "R0c": R0c, "R3c": R3c, "R4c": R4c}
    expected["R1"] = R0 + 2 * R3 * (root + lead + R0)
    expected["R2"] = 2 / n * (M**0.75 + M) + R0 + R4
    expected["R1c"] = R0c + R4c + R3**2 + 2 * R3 * (root + lead + R0 + R3c)
    expected["R2c"] = (
        2 / n * (M**0.75 + M) + R0 + (R3 + R3c) ** 2 + 2 * (R3 + R3c) * (1 + root + lead + R0)
    )
    assert b.remainders(M) == pytest.approx(expected, rel=1e-12, abs=0)
    # R0c collects Lemmas S.6 and S.7 beyond the leading term, but has half of S.6's first term.
    half = c**2 * sqrt(M) / (sqrt(2) * n**1.5 * h)
    diagonal = 2 * half + c * sqrt(M) / (sqrt(2) * n**1.5 * sqrt(h)) + 2 * c**2 * M / (n**2 * h)
    diagonal += 2**0.25 * c * M**0.75 / (n**1.75 * sqrt(h))
    assert b.diagonal_deviation(M) == pytest.approx(diagonal, rel=1e-12, abs=0)
    assert b.off_diagonal_deviation(M) == pytest.approx(
        lead + R0c + half - diagonal, rel=1e-12, abs=0
    )
    assert b.projection_deviation(M) == pytest.approx(32 / n * M * q**-2, rel=1e-12, abs=0)
    lemma = 0.3 / sqrt(n) * sqrt(2 * M) + 2 * sqrt(0.3) / n * M**0.75 + 2 * sqrt(0.8) / n * M
    assert b.inner_product_deviation(M, 0.3, 0.8) == pytest.approx(lemma, rel=1e-12, abs=0)
    assert b.cutoff(M, True) == pytest.approx(lead + expected["R1c"])
    inner = lead + expected["R1"] + 2 * L / n + b.remainders(L)["R2"]
    assert b.separation(M, L) == pytest.approx(h**2 + sqrt(2 * L / n) + sqrt(inner))
    assert b.first_order_separation(M, L) == pytest.approx(
        4 * h**2 + c * (sqrt(2 * M) + sqrt(2 * L) + 2) / sqrt(n * h)
    )
    assert CUBIC.bounds(b.smallest_n(M), h).condition(M) == pytest.approx(0.5)


def test_non_gaussian_bounds_as_printed():
    n, h, M, r, C0, C1, info = 1e4, 0.1, 3.0, 0.02, 1.5, 2.0, 1.1
    b = CUBIC.bounds(n, h)
    c, size, A = b.c_K, M * n * h * r**2 + np.log(n), b.A()
    d = 2 * h**2 + 24 * C0 * c * (4 * C1 + M) * r
    first = (
        c**2 * C0 * M**0.5 * size * h**-0.5 * d * r * A + c * C0 * C1 / info * h**-0.5 * d**2 / 2
    )
    last = 2 * c**4 * C0**2 * C1 * h**-2 * d**2 * size * np.exp(-size / 2)
    assert b.general_gamma(M, C0, C1, info, r) == pytest.approx(first + last)
    chance = np.exp(-M * n * h * r**2)
    assert b.deviation_probability(M, r) == pytest.approx(2 * chance)
    assert b.general_probabilities(M, C1, r) == pytest.approx((8 * chance, 10 * chance))
    remainder = C0 * c**3 * size * h**-1.5 * d**3 / 2 + C0 * C1 / info * d**2 * np.exp(-size / 2)
    remainder += M**0.5 * C0 * c**2 * size * h**-0.5 * d**2 * r * A / 2
    assert b.plrt_remainder(M, C0, C1, info, r) == pytest.approx(remainder)
    assert [name for name, holds in b.condition_H(M).items() if not holds] == ["iv", "v", "vi"]
    assert all(CUBIC.bounds(1e18, h).condition_H(M).values())


def test_the_lemmas_hold_in_simulation():
    rng, b, M = np.random.default_rng(0), CUBIC.bounds(100, 0.2), 4.0
    s, strays = 1 / (1 + 0.2**4 * CUBIC.rho(25)), []
    for _ in range(200):
        scaled = CUBIC.functions(rng.random(100), 25) * np.sqrt(s) * rng.normal(size=(100, 1)) / 100
        diagonal = np.sum(scaled**2)
        strays.append(
            [abs(diagonal - b.trace / 100), abs(np.sum(scaled.sum(axis=0) ** 2) - diagonal)]
        )
    bounds = np.array([b.diagonal_deviation(M), b.off_diagonal_deviation(M)])
    assert (np.mean(strays > bounds, axis=0) <= np.array([5, 8]) * np.exp(-M)).all()
    # Any large number would hold. These are within a small factor of what occurs.
    assert (bounds < [3, 12] * np.max(strays, axis=0)).all()


def test_bandwidth_rules():
    (M, L), rho = theory.exponents(), CUBIC.rho(500)

    def eigenbasis(h):
        return h**2 + np.sqrt(4 * np.sqrt(M * np.sum((1 + h**4 * rho) ** -2.0)) / 100 + 2 * L / 100)

    best = optimize.minimize_scalar(eigenbasis, bounds=(0.01, 1), options={"xatol": 1e-9})
    assert CUBIC.h_fs(100) == pytest.approx(best.x, rel=1e-5)
    assert CUBIC.h_fs(100, full=True) == pytest.approx(0.47, abs=5e-3)
    h, (M, L) = CUBIC.h_double_star(100), theory.exponents()
    assert h**4 == pytest.approx(4 * CUBIC.bounds(100, h).rho_K * np.sqrt(M / h) / 100)
    M, L = theory.exponents(test="first-order")
    star = CUBIC.h_star(500)
    noise = CUBIC.bounds(500, star).c_K * (np.sqrt(2 * M) + np.sqrt(2 * L) + 2) / np.sqrt(500)
    best = optimize.minimize_scalar(lambda h: 2 * h**2 + noise / np.sqrt(h), bounds=(0.01, 2))
    assert star == pytest.approx(best.x, rel=1e-4)
    septic, grid = theory.Eigensystem(4), np.geomspace(0.1, 1, 1000)
    lowest = grid[np.argmin([septic.bounds(100, h).first_order_separation(M, L) for h in grid])]
    assert septic.h_star(100, printed=False) == pytest.approx(lowest, rel=2e-3)
    assert lowest == pytest.approx(0.235, abs=1e-3)
    x, y = curved()
    assert theory.Eigensystem(2, x).h_fs(60, composite=True) == pytest.approx(
        npt.SmoothingSpline(y, x).test(h="fs").h, rel=1e-5
    )


def test_effective_sample_size_solves_its_inequality():
    (M, L), rho_K = theory.exponents(), CUBIC.bounds(1, 1e-8).rho_K

    def right_side(n):
        term = 4 * rho_K * np.sqrt(M) / n
        return term ** (4 / 9) + np.sqrt(2 * L / n) + np.sqrt(term ** (8 / 9) + 2 * L / n)

    n = CUBIC.effective_sample_size(0.3)
    assert right_side(n) <= 0.3 < right_side(n - 1)
    n = CUBIC.effective_sample_size(0.3, full=True)
    assert CUBIC.separation(n, CUBIC.h_fs(n, full=True), full=True) == pytest.approx(0.3, rel=1e-4)


def test_the_three_rates_under_4_4():
    index, sizes = np.arange(1.0, 20_000), np.array([1e6, 1e12])

    def ratio(eigenvalues):
        first, second = (theory.ridge_lambda(eigenvalues, n) for n in sizes)
        return second / first

    assert np.log(ratio(index**-4)) / np.log(1e6) == pytest.approx(-8 / 9, abs=2e-3)
    assert ratio(np.ones(7)) == pytest.approx(1e-6, rel=1e-4)
    assert theory.ridge_lambda(np.ones(7), 1e9) == pytest.approx(4 * np.sqrt(7 * np.log(300)) / 1e9)
    gaussian = [
        theory.ridge_lambda(np.exp(-(index[:26] ** 2)), n) * n / np.log(n) ** 0.25
        for n in (1e40, 1e120)
    ]
    assert gaussian[1] / gaussian[0] == pytest.approx(
        1, abs=0.03
    )  # it would be 1.3 without the log
    lam = theory.ridge_lambda(index**-4, 1000)
    assert theory.ridge_separation(index**-4, 1000, lam) == pytest.approx(2 * np.sqrt(lam))


def test_bound_calibration():
    x, y = curved()
    result = npt.SmoothingSpline(y, x, sigma=0.5).test(h=0.2, calibration="bound")
    bounds = theory.Eigensystem(2, x).bounds(60, 0.2)
    assert result.critical_value == pytest.approx(bounds.cutoff(np.log(24 / 0.05), composite=True))
    assert (result.pvalue, result.pvalue_kind) == (1.0, "bound")
    assert "fails at n = 60" in result.notes[0]
    far = npt.SmoothingSpline(y, x, sigma=1).test(
        0.0, method="first-order", h=0.2, calibration="bound"
    )
    assert far.reject and far.statistic == pytest.approx(
        bounds.first_order_cutoff(np.log(2 / far.pvalue))
    )


@pytest.mark.parametrize(
    "test, first, second", [("first-order", 2, 2), ("simple", 15, 30), ("composite", 24, 60)]
)
def test_exponents_are_those_of_the_corollaries(test, first, second):
    assert theory.exponents(0.01, 0.2, test) == pytest.approx(np.log([first / 0.01, second / 0.2]))


def test_the_composite_rules_use_the_composite_constants():
    n, b = 1e12, CUBIC.bounds(1e12, 0.2)
    inner = 4 * b.rho_K / n * np.sqrt(5 / 0.2) + b.remainders(5)["R1c"] + b.remainders(6)["R2c"]
    expected = 0.2**2 + np.sqrt(12 / n) + np.sqrt(inner + 12 / n)
    assert b.separation(5, 6, True) == pytest.approx(expected, rel=1e-12, abs=0)
    h, M = CUBIC.h_double_star(100, composite=True), np.log(24 / 0.05)
    assert h**4 == pytest.approx(4 * CUBIC.bounds(100, h).rho_K * np.sqrt(M / h) / 100)


def test_condition_h_turns_where_the_paper_says():
    b, M = CUBIC.bounds(1e4, 0.1), 3.0

    def fifth(r):
        size = M * 1e4 * 0.1 * r**2 + np.log(1e4)
        return 288 * b.c_K**4 * (4 * np.e + M) * size * r / 0.1**1.5 - 1

    radii = {"iii": 0.1**-0.5, "iv": 0.1**0.5 / (72 * b.c_K**2 * (4 * np.e + M))}
    for part, r in (radii | {"v": optimize.brentq(fifth, 0, 1, xtol=1e-18)}).items():
        assert b.condition_H(M, 0.999 * r)[part] and not b.condition_H(M, 1.001 * r)[part]


def test_zeta_enters_4_3_and_4_4():
    eigenvalues = np.arange(1.0, 500) ** -4
    lam = theory.ridge_lambda(eigenvalues, 1000, 0.01, zeta=9.0)
    squares = np.sum((eigenvalues / (eigenvalues + lam)) ** 2)
    assert 9 * lam == pytest.approx(4 * np.sqrt(squares * np.log(15 / 0.01)) / 1000)
    assert theory.ridge_separation(eigenvalues, 1000, lam, 0.01, 9.0) == pytest.approx(6 * lam**0.5)
