"""Summaries, plots and stored results."""

import csv
import dataclasses
import io
import json
import pickle

import numpy as np
import pytest
from samples import curved, table
from scipy.signal import lfilter
from statsmodels.iolib.summary import Summary

import nptest_r as npt


def test_summary_states_the_whole_test():
    result = npt.SmoothingSpline.from_formula("y ~ s(x) + z", table()).test()
    summary = result.summary()
    assert isinstance(summary, Summary)
    text = str(summary)
    for part in ("is linear in x", "other smooth", "h_FS", "simulated", f"{result.pvalue:.4g}"):
        assert part in text
    assert f"{result.critical_value:.4g}" in text and f"{result.statistic:.4g}" in text
    assert max(map(len, text.splitlines())) <= 78
    assert str(pickle.loads(pickle.dumps(summary))) == text


def test_names_stay_text():
    d = table()
    names = ["<b>&", r"50%_\input{x}", '=cmd(),"a"', "$\\frac$"]
    covariates = d[["z", "w"]].assign(v=d.z**2).set_axis(names[:3], axis=1)
    model = npt.SmoothingSpline(d.y.rename(names[3]), d.x.rename("<i>"), covariates=covariates)
    for result in (model.fit(), model.test()):
        summary = result.summary()
        assert "<b>" not in summary.as_html() and "<i>" not in summary._repr_html_()
        assert "&lt;b&gt;&amp;" in summary.as_html()
        assert r"50\%\_\textbackslash{}input\{x\}" in summary.as_latex()
        result.plot().canvas.draw()
    cells = [row[0] for row in csv.reader(io.StringIO(model.fit().summary().as_csv()))]
    assert "'" + names[2] in cells


@pytest.mark.parametrize("null", ["~ x + np.log(x)", lambda x: 0.3 * x])
def test_results_are_frozen_picklable_and_repeatable(null):
    d = table()
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + np.exp(z) + C(g)", d)
    for result in (model.test(null), model.fit()):
        copy = pickle.loads(pickle.dumps(result))
        assert str(copy.summary()) == str(result.summary())
        assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == result.to_dict()
        assert copy.plot().axes
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.h = 1
    np.testing.assert_allclose(copy.predict(d), result.fittedvalues)
    assert copy.resid.index.equals(d.index)
    assert model.test(null).to_dict() == model.test(null).to_dict()


def test_plot_shows_the_null_fit_and_the_spline():
    x, y = curved()
    model = npt.SmoothingSpline(y, x)
    top = model.test(h=0.1).plot().axes[0]
    (grid, null), (_, curve) = (line.get_data() for line in top.lines)
    np.testing.assert_allclose(null, np.polyval(np.polyfit(x, y, 1), grid))
    np.testing.assert_allclose(curve, model.fit("gml").predict(grid), atol=1e-6)
    np.testing.assert_allclose(top.collections[0].get_offsets(), np.column_stack([x, y]))


def autoregressive(rng, n):
    return lfilter([1], [1, -0.7], rng.normal(size=n))


@pytest.mark.parametrize("n", [300, 8000])
@pytest.mark.parametrize(
    "noise, expected",
    [
        (lambda rng, x: rng.normal(size=x.size), []),
        (lambda rng, x: 0.1 * rng.normal(size=x.size) + np.cos(16 * np.pi * x), []),
        (lambda rng, x: (1 + 4 * x) * rng.normal(size=x.size), ["Unequal variance"]),
        (lambda rng, x: rng.standard_t(3, size=x.size), ["Heavy tails"]),
        (lambda rng, x: autoregressive(rng, x.size), ["Serial correlation"]),
    ],
)
def test_notes_name_the_broken_assumption(noise, expected, n):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, n)
    y = x + noise(rng, x)
    notes = npt.SmoothingSpline(y, x, variance="assumed").test().notes
    assert [note.split(":")[0] for note in notes if "AR(1)" not in note] == expected
    if not expected:
        assert npt.SmoothingSpline(y, x).test().variance == "assumed"
