"""The search lands in R's valley, and says when another is clearly lower."""

import pickle

import numpy as np
import pandas as pd
import pytest
from samples import table
from scipy.special import expit

import nptest_r as npt
from nptest_r._core.fit.criteria import Criterion
from nptest_r.gss import gssanova, ssanova, ssanova0
from nptest_r.gss._local_search import GaussianTarget, gss_search
from nptest_r.gss._read import read_model


def overdispersed():
    x = np.arange(1, 61) / 60
    mean = np.exp(2.5 + np.sin(3 * x))
    return {"x": x, "y": np.random.default_rng(5).negative_binomial(20, 20 / (20 + mean))}


def test_overdispersed_counts_get_rs_curve_and_a_note_of_the_rough_one():
    fit, wide = (
        gssanova("y ~ x", overdispersed(), family="poisson", id_basis="all", **search)
        for search in ({}, {"search": "global"})
    )
    # R's values, to the digits given.
    assert fit.edf == pytest.approx(4.16, abs=5e-3)
    assert fit.fittedvalues[0] == pytest.approx(2.6141, abs=5e-5)
    assert wide.edf == pytest.approx(37.8, abs=0.05) and wide.notes == []
    (note,) = pickle.loads(pickle.dumps(fit)).notes
    assert "37.8 df" in note and "search='global'" in note and "37.8 df" in str(fit.summary())


def test_a_weighted_binary_surface_is_rs():
    rng = np.random.default_rng(2)
    a, b, w = rng.random(400), rng.random(400), rng.uniform(0.3, 2, 400)
    d = {"a": a, "b": b, "y": rng.binomial(1, expit(np.sin(5 * a) + b - 1))}
    fit = gssanova("y ~ a*b", d, family="binomial", weights=w, id_basis=range(38))
    assert fit.edf == pytest.approx(6.9, abs=0.05)
    # R's values; the tolerance is a hundredth of their standard errors.
    assert list(fit.fittedvalues[:3]) == pytest.approx([0.29837, 0.23330, -1.06701], abs=2e-3)


def test_the_wide_search_waits_until_the_notes_are_read(monkeypatch):
    calls, wide = [], npt.gss._search._wide
    monkeypatch.setattr(npt.gss._search, "_wide", lambda *a: calls.append(a) or wide(*a))
    fit = ssanova("y ~ x + z", table())
    assert fit.edf and not calls
    assert fit.notes == [] and "Notes" not in str(fit.summary()) and len(calls) == 1


@pytest.mark.parametrize(
    "fit",
    [
        lambda d, **search: ssanova0("y ~ x", d, **search),
        lambda d, **search: npt.assist.ssr("y ~ x", "cubic(x)", d, **search),
    ],
)
def test_a_fit_that_interpolates_as_rs_does_says_so(fit):
    rng = np.random.default_rng(23)
    d = pd.DataFrame({"x": rng.random(20)})
    d["y"] = np.sin(6 * d.x) + 0.3 * rng.normal(size=20)
    assert "GCV is unreliable" in fit(d).notes[-1]
    assert fit(d, search="global").sigma > 10 * fit(d).sigma
    with pytest.raises(npt.InputError, match="search"):
        fit(d, search="wide")


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + w"])
def test_extra_parameters_are_searched_without_their_gradient(formula):
    """The extra part of the score is least at (2, −1), and leaves the best weights as they were."""

    class WithExtra(GaussianTarget):
        extra = np.zeros(2)

        def score(self, point, alpha, gradient):
            value, slope = super().score(point[:-2], alpha, gradient)
            return value + 0.1 * np.sum((point[-2:] - [2, -1]) ** 2), slope

        def penalties(self, point):
            return super().penalties(point[:-2])

    d = table().assign(y=lambda d: d.y + 2 * np.sin(d.x) + np.sin(3 * d.w))
    fit, model = ssanova(formula, d), read_model(formula, d, "gaussian")
    criterion = Criterion("gcv", len(d), model.design.p, alpha=1.4)
    found = gss_search(WithExtra(model.design, model.response, criterion), iterate=True)
    assert found.extra == pytest.approx([2, -1], abs=1e-3)
    assert found.theta - found.nlambda == pytest.approx(fit.theta - fit.nlambda, abs=1e-2)
