"""Planned power against simulated studies, and the studies themselves."""

import numpy as np
import pandas as pd
import pytest
from samples import assert_size
from scipy import stats

import nptest_r as npt
from nptest_r.power import SplinePower
from nptest_r.simulate import paper_tables, study


def wave(x):
    return np.sin(3 * np.pi * x)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    "h, null", [("fs", "linear"), (0.05, 0.0), ("adaptive", "linear"), ("gml", "constant")]
)
def test_power_matches_simulation(h, null, known):
    x = np.random.default_rng(0).random(30).round(2)
    plan = SplinePower(wave, x, sigma=2, known_sigma=known, h=h, null=null, n_simulations=8000)
    options = {"h": h, "sigma": 2 if known else None, "n_resamples": 1999}
    found = study(
        {"wave": lambda x: 1.5 * wave(x)},
        {"test": options},
        design=x,
        noise=2,
        null=null,
        replicates=4000,
    )
    assert 0.15 < plan.power(1.5) < 0.9
    assert plan.power(1.5) == pytest.approx(found.rejection_rate[0], abs=0.035)
    assert plan.power(0.0) == pytest.approx(0.05, abs=0.012 if h in ("adaptive", "gml") else 1e-7)


def test_with_three_levels_the_power_is_that_of_the_f_test():
    x = np.repeat([0.0, 1.0, 2.0], 6)
    noncentrality = 6 * (1 - 2 * 0 + 1) ** 2 / 6
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, 15), 1, 15, noncentrality)
    assert SplinePower(lambda x: (x - 1) ** 2, x).power() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("h", ["fs", "adaptive"])
def test_solve_power_inverts_power(h):
    plan = SplinePower(wave, stats.beta(2, 3).ppf(np.linspace(0, 1, 999)), h=h, n_simulations=2000)
    n = plan.solve_power(effect_size=0.8, power=0.8)
    assert plan.power(0.8, n - 1) < 0.8 <= plan.power(0.8, n)
    effect = plan.solve_power(nobs=40, power=0.6)
    assert plan.power(effect, 40) == pytest.approx(0.6, abs=1e-3)
    assert plan.solve_power(effect, 40, None, 0.6) == pytest.approx(0.05, abs=2e-3)
    line = plan.plot_power("effect_size", 40, [0, effect]).axes[0].lines[0]
    assert line.get_ydata()[1] == pytest.approx(0.6, abs=1e-3)


def test_power_is_averaged_over_designs_that_are_drawn():
    law, options = stats.lognorm(1), {"h": "fs"}
    planned = SplinePower(np.square, law, sigma=0.2, **options).power(0.01, 60)
    study = npt.simulate.study
    means = {"bend": lambda x: 0.01 * x**2}
    seeds = range(10)
    found = [study(means, {"fs": options}, 60, design=law, noise=0.2, rng=s) for s in seeds]
    assert planned == pytest.approx(np.mean([t.rejection_rate for t in found]), abs=0.04)
    quantiles = law.ppf((np.arange(60) + 0.5) / 60)
    assert abs(SplinePower(np.square, quantiles, sigma=0.2, **options).power(0.01) - planned) > 0.05


def test_impossible_plans_are_refused():
    with pytest.raises(npt.InputError, match="satisfy the null"):
        SplinePower(lambda x: 2 * x, h="fs").solve_power(nobs=30, power=0.8)
    with pytest.raises(npt.InputError, match="exactly one"):
        SplinePower(wave).solve_power(power=0.8)


def test_a_study_is_the_plain_loop_and_ignores_n_jobs():
    def loop(x, y):
        return npt.SmoothingSpline(y, x, m=3).test(h=0.1).pvalue

    arguments = (
        {"line": lambda x: x, "wave": wave},
        {"batched": {"h": 0.1, "m": 3}, "loop": loop},
        [15, 25],
    )
    table = study(*arguments, replicates=85, noise=stats.t(5), design=stats.beta(2, 2))
    rates = table.pivot(index=["nobs", "alternative"], columns="procedure", values="rejection_rate")
    assert rates.batched.equals(rates.loop) and rates.batched.nunique() > 2
    parallel = study(*arguments, replicates=85, noise=stats.t(5), design=stats.beta(2, 2), n_jobs=2)
    pd.testing.assert_frame_equal(table, parallel, check_exact=True)


@pytest.mark.parametrize("h", ["fs", "adaptive", "gcv"])
def test_size_with_a_reduced_basis(h):
    procedures = {h: {"h": h, "n_resamples": 999}}
    row = study(
        {"line": lambda x: x}, procedures, 600, design=stats.lognorm(1), replicates=1200
    ).iloc[0]
    assert abs(row.rejection_rate - 0.05) < 3.5 * row.std_error < 0.035


def test_size_for_a_curved_simple_null_with_gcv():
    x, rng = np.linspace(0, 1, 20), np.random.default_rng(0)
    models = (npt.SmoothingSpline(3 * wave(x) + rng.normal(size=20), x) for _ in range(1000))
    assert_size(
        [m.test(lambda x: 3 * wave(x), h="gcv", n_resamples=99, rng=rng).pvalue for m in models]
    )


def test_the_papers_tables_at_n_50():
    table = paper_tables([50], replicates=800).set_index(["procedure", "h_rule"]).sort_index()
    first = table.loc["S1", "printed"]
    assert first.printed.tolist() == [0.046, 0.1, 0.396, 0.822]
    assert (
        abs(first.rejection_rate - [0.05, 0.22, 0.72, 0.98]) < 4 * first.std_error + 0.005
    ).all()
    assert (first.rejection_rate < first.ceiling + 3 * first.std_error + 0.005).all()


def test_procedures_with_different_long_weights_are_kept_apart():
    x, even = np.linspace(0, 1, 1200), np.ones(1200)
    uneven = np.where(abs(x - 0.5) < 0.1, 100.0, 1.0) * (np.arange(1200) != 50)
    procedures = {"even": {"weights": even, "h": "fs"}, "uneven": {"weights": uneven, "h": "fs"}}
    both = study({"zero": lambda x: 0.0}, procedures, design=x, replicates=3)
    alone = study({"zero": lambda x: 0.0}, {"uneven": procedures["uneven"]}, design=x, replicates=3)
    assert both.mean_h[0] != both.mean_h[1] == alone.mean_h[0]


def test_a_design_with_a_rare_level_can_be_planned():
    plan = SplinePower(lambda x: x**2, [0] * 10 + [0.5] + [1] * 10, h="fs", sigma=0.1)
    assert plan.power(1, plan.solve_power(1, power=0.8)) >= 0.8
    assert plan.power(plan.solve_power(power=0.8)) == pytest.approx(0.8)


def test_the_standard_error_allows_for_a_shared_design():
    """A decision that depends on x alone is made only once for each of the 40 designs."""
    row = study({"zero": lambda x: 0.0}, {"first x": lambda x, y: x[0]}, 5, alpha=0.5).iloc[0]
    rate = row.rejection_rate
    assert row.std_error == pytest.approx(np.sqrt(rate * (1 - rate) / 39)) and 0 < rate < 1


def test_the_ceiling_is_the_power_of_the_z_test():
    table = paper_tables([50], replicates=1)
    squares = np.where(table.table == 1, 1 / 20, 1 / 180)  # ∫(x²/2)² and ∫(x² − x + 1/6)²
    noncentrality = 50 * squares * table.c**2 + 1e-12
    np.testing.assert_allclose(
        table.ceiling, stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, noncentrality)
    )


def test_a_departure_beyond_the_basis_only_inflates_sigma():
    """With 2,000 distinct x the basis is reduced, and a sign that alternates is outside it."""
    x = np.linspace(0, 1, 2000)

    def mean(x):
        return 0.15 * wave(x) + np.resize([1.0, -1.0], x.size)

    quiet = SplinePower(lambda x: 0.15 * wave(x), x, h=0.1).power()
    found = study({"mean": mean}, {"test": {"h": 0.1}}, design=x, replicates=1000).iloc[0]
    assert SplinePower(mean, x, h=0.1).power() == pytest.approx(found.rejection_rate, abs=0.05)
    assert found.rejection_rate < quiet - 0.1


def test_fewer_rows_take_the_middle_quantiles_of_a_pilot_design():
    pilot = np.linspace(0, 1, 60) ** 2
    expected = SplinePower(wave, pilot[2::5], h=0.1).power()
    assert SplinePower(wave, pilot, h=0.1).power(nobs=12) == pytest.approx(expected, rel=1e-9)
