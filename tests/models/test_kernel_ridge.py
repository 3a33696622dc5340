"""KernelRidge against scikit-learn and dense formulas."""

import pickle
import tracemalloc

import numpy as np
import pytest
from oracle import imhof, kernel
from samples import assert_size, table
from scipy import linalg
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern
from sklearn.kernel_ridge import KernelRidge as Reference

import nptest_r as npt


def surface(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((n, 2))
    return x, np.sin(3 * x[:, 0]) * x[:, 1] + 0.3 * rng.normal(size=n)


X, Y = surface(70)
NEW = surface(9, 1)[0]


@pytest.mark.parametrize(
    "ours, theirs",
    [
        ({"kernel": "gaussian", "gamma": 3.0}, {"kernel": "rbf", "gamma": 3.0}),
        (
            {"kernel": "polynomial", "gamma": 0.7, "degree": 4, "coef0": 2},
            {"kernel": "poly", "gamma": 0.7, "degree": 4, "coef0": 2},
        ),
        *(
            (
                {"kernel": "matern", "nu": nu, "length_scale": [0.3, 2]},
                {"kernel": Matern([0.3, 2], nu=nu)},
            )
            for nu in (0.5, 1.5, 2.5, 1.2)
        ),
        ({"kernel": RBF(0.4)}, {"kernel": RBF(0.4)}),
    ],
)
def test_fit_matches_scikit_learn(ours, theirs):
    w = np.linspace(0.5, 1.5, 70)
    fit = npt.KernelRidge(Y, X, weights=w, **ours).fit(lam=1e-3)
    reference = Reference(alpha=70e-3, **theirs).fit(X, Y, sample_weight=w)
    np.testing.assert_allclose(fit.fittedvalues, reference.predict(X), atol=1e-9)
    np.testing.assert_allclose(fit.predict(NEW), reference.predict(NEW), atol=1e-7)


def test_intervals_are_those_of_a_gaussian_process():
    fit = npt.KernelRidge(Y, X, kernel="matern", length_scale=0.5, sigma=0.3).fit(0.09 / 70)
    process = GaussianProcessRegressor(Matern(0.5), alpha=0.09, optimizer=None).fit(X, Y)
    np.testing.assert_allclose(
        fit.get_prediction(NEW).se_mean, process.predict(NEW, True)[1], rtol=1e-7
    )


def test_sobolev_and_precomputed_kernels():
    u = (X[:, 0] - X[:, 0].min()) / np.ptp(X[:, 0])
    gram = 1 + np.outer(u - 0.5, u - 0.5) + kernel(u, u, 2)
    named = npt.KernelRidge(Y, X[:, 0], kernel="sobolev")
    given = npt.KernelRidge(Y, gram, kernel="precomputed")
    expected = Reference(alpha=70e-5, kernel="precomputed").fit(gram, Y).predict(gram)
    np.testing.assert_allclose(named.fit(1e-5).fittedvalues, expected, atol=1e-8)
    np.testing.assert_allclose(given.fit(1e-5).predict(gram[:5]), expected[:5], atol=1e-8)
    result = given.test("constant")
    assert result.pvalue == pytest.approx(named.test("constant").pvalue, rel=1e-6, abs=0)
    assert "70 columns" in str(result.summary()) and result.plot().axes
    with pytest.raises(npt.InputError, match="K\\(x, x\\)"):
        given.fit().get_prediction(gram[:2] / 2)


def test_exact_test_at_the_solution_of_4_4():
    result = npt.KernelRidge(Y, X, length_scale=0.4).test("linear", lam="fs")
    outside = linalg.null_space(np.column_stack([np.ones(70), X]).T)
    e, vectors = np.linalg.eigh(outside.T @ RBF(0.4)(X) @ outside / 70)
    s, z = e / (e + result.lam), vectors.T @ outside.T @ Y
    assert s @ s / result.lam**2 == pytest.approx(70**2 / (16 * np.log(24 / 0.05)))
    assert result.statistic == pytest.approx((67 * s @ z**2 / (z @ z) - s.sum()) / 70)
    assert result.pvalue == pytest.approx(imhof(s - s @ z**2 / (z @ z), 0.0), abs=1e-8)
    assert isinstance(result, npt.TestResult) and result.h is None


@pytest.mark.parametrize("lam", ["adaptive", "gcv"])
def test_size(lam):
    rng, x = np.random.default_rng(0), X[:25]
    models = (
        npt.KernelRidge(5 + x @ [1, 2] + rng.normal(size=25), x, variance="assumed")
        for _ in range(1000)
    )
    assert_size([model.test(lam=lam, n_resamples=199, rng=rng).pvalue for model in models])


def test_low_rank_path_matches_the_dense_one():
    x, y = surface(900)
    low, dense = (npt.KernelRidge(y, x, rank=rank, length_scale=0.5) for rank in (150, 900))
    np.testing.assert_allclose(low.fit(1e-4).predict(NEW), dense.fit(1e-4).predict(NEW), atol=1e-6)
    assert low.test(lam="fs").pvalue == pytest.approx(dense.test(lam="fs").pvalue, rel=1e-5, abs=0)


def test_a_hundred_thousand_rows_in_under_a_gigabyte():
    x, y = surface(100_000)
    tracemalloc.start()
    model = npt.KernelRidge(y, x, kernel="matern")
    result, fit = model.test(), model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7e8 and result.reject and fit.scale == pytest.approx(0.09, rel=0.02)


def test_formulas_units_and_pickles():
    d = table()
    result = npt.KernelRidge.from_formula("y ~ s(x, w) + z", d).test("~ x + log(w)")
    rescaled = npt.KernelRidge.from_formula("y ~ s(x, w) + z", d.assign(x=1e6 * d.x + 1e9))
    assert rescaled.test("~ x + log(w)").pvalue == pytest.approx(result.pvalue, rel=1e-5, abs=0)
    copy = pickle.loads(pickle.dumps(result))
    assert "lambda_FS" in str(copy.summary()) and len(copy.plot().axes) == 2
    assert npt.KernelRidge.from_formula("y ~ x", d).test(np.sqrt).plot().axes
    assert rescaled.fit().plot().axes


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kernel": "rbf"}, "'gaussian'"),
        ({"degree": 2}, "no argument 'degree'"),
        ({"kernel": "precomputed"}, "square"),
        ({"kernel": lambda a, b: -(a @ b.T)}, "positive semidefinite"),
        ({"kernel": lambda a, b: 1.0}, "matrix"),
        ({"kernel": "polynomial", "degree": 1}, "too low a rank"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(npt.InputError, match=message):
        npt.KernelRidge(Y, X, **options).test()


def test_a_free_intercept_changes_no_composite_test():
    with_ones = npt.KernelRidge(Y, X, covariates=np.ones(70)).test()
    assert with_ones.pvalue == pytest.approx(npt.KernelRidge(Y, X).test().pvalue, rel=1e-6, abs=0)


def test_the_default_length_scale_is_half_the_spread_of_the_rows():
    expected = Reference(alpha=70e-3, kernel=RBF(X.std(axis=0) * np.sqrt(2) / 2)).fit(X, Y)
    found = npt.KernelRidge(Y, X).fit(1e-3)
    np.testing.assert_allclose(found.predict(NEW), expected.predict(NEW), atol=1e-7)


def test_polynomial_intervals_are_those_of_a_gaussian_process():
    model = npt.KernelRidge(Y, X, kernel="polynomial", gamma=1.0, coef0=4.0, sigma=0.3)
    process = GaussianProcessRegressor(DotProduct(2.0) ** 3, alpha=0.09, optimizer=None).fit(X, Y)
    np.testing.assert_allclose(
        model.fit(0.09 / 70).get_prediction(NEW).se_mean, process.predict(NEW, True)[1], rtol=1e-6
    )
