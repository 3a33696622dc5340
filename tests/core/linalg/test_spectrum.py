"""The quick decompositions, against the plain products and the SVD."""

import pickle

import numpy as np
import pytest

import nptest_r as npt
from nptest_r._core.fit import design
from nptest_r._core.linalg.deflation import deflated_svd
from nptest_r._core.linalg.search import lams_for_dfs
from nptest_r._core.linalg.symmetric import orthonormal, triangle_of


def spread(kind, n):
    u = np.random.default_rng(0).random(n)
    return {
        "even": u,
        "skewed": np.exp(6 * u),
        "far": np.append(u[1:], 300),
        "two clusters": u + 1000 * (np.arange(n) % 3 == 0),
        "tied": np.round(u * 400),
    }[kind]


@pytest.mark.parametrize("n, m", [(300, 1), (300, 2), (300, 3), (900, 1), (900, 2), (900, 3)])
@pytest.mark.parametrize("kind", ["even", "skewed", "far", "two clusters", "tied"])
def test_a_splines_gram_matrix_is_the_product_of_its_features(kind, n, m):
    x = spread(kind, n)
    own = npt.SmoothingSpline(x, x, m=m, weights=1 + np.arange(n) % 7)._spec.design
    basis = own.term.basis(own.term.size_for(0), own.covariance)
    features = basis.features.T if basis.complete else basis.features
    expected = features.T @ features
    np.testing.assert_allclose(
        basis.quick_gram(basis.complete), expected, atol=1e-13 * expected.trace(), rtol=0
    )


@pytest.mark.parametrize("n", [300, 900])
@pytest.mark.parametrize("kind", ["even", "skewed", "far", "two clusters", "tied"])
def test_eigenvalues_from_a_gram_matrix_are_the_svds(kind, n):
    x, z = spread(kind, n), np.cos(np.arange(n))
    own = npt.SmoothingSpline(x, x, covariates=z)._spec.design
    quick, precise = (own.decomposed(precise=p).spectrum.eigenvalues[:60] for p in (False, True))
    np.testing.assert_allclose(quick, precise, atol=1e-14 * precise[0], rtol=1e-12)


@pytest.mark.parametrize("shape", [(400, 250), (250, 400)])
def test_deflation_gives_singular_values_that_a_gram_matrix_loses(shape):
    rng, sizes = np.random.default_rng(0), np.arange(1.0, 251) ** -2
    sizes[:3] *= 1e4
    left, right = (np.linalg.qr(rng.normal(size=(count, 250)))[0] for count in shape)
    matrix = left * sizes @ right.T
    values, own, other = deflated_svd(matrix, 0.0)
    np.testing.assert_allclose(np.sqrt(values), sizes, rtol=1e-6)
    np.testing.assert_allclose(np.abs(own.along(left)), np.eye(250), atol=1e-4)
    np.testing.assert_allclose(matrix @ other.first(None) / sizes, own @ np.eye(250), atol=1e-5)


def test_deflation_declines_a_flat_spectrum():
    assert deflated_svd(np.random.default_rng(0).normal(size=(400, 250)), 0.0) is None


@pytest.mark.parametrize(
    "options, rule", [({}, {"h": "gml"}), ({}, {"df": 45}), ({"correlation": "ar1"}, {"lam": 1e-9})]
)
def test_a_rough_fit_is_the_same_deflated(options, rule, monkeypatch):
    rng = np.random.default_rng(0)
    x = np.arange(1200) / 1200 if options else rng.beta(0.7, 1.5, 1200)
    y = np.sin(40 * x) + 0.35 * rng.normal(size=x.size)

    def values(deflated):
        fit = pickle.loads(pickle.dumps(npt.SmoothingSpline(y, x, **options).fit(**rule)))
        assert bool(fit._solved.spectrum.deflated) == deflated
        found = fit.get_prediction(np.linspace(0.01, 0.9, 50))
        return np.concatenate([[fit.edf], fit.fittedvalues, found.predicted_mean, found.se_mean])

    found = values(True)
    monkeypatch.setattr(design, "_LARGE_SIZE", 10**9)
    np.testing.assert_allclose(found, values(False), atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize("gap", [1.0, 1e-3, 1e-7])
def test_factors_from_gram_matrices_stay_accurate_beside_close_columns(gap):
    columns = np.random.default_rng(0).normal(size=(6000, 3))
    columns[:, 2] = columns[:, 0] + gap * columns[:, 2]
    basis, expected = orthonormal(columns), np.abs(np.linalg.qr(columns, mode="r"))
    np.testing.assert_allclose(basis.T @ basis, np.eye(3), atol=1e-13)
    np.testing.assert_allclose(np.abs(np.diag(basis.T @ columns)), np.diag(expected), rtol=1e-7)
    np.testing.assert_allclose(np.abs(triangle_of(columns)), expected, rtol=1e-9)


def test_many_spectra_get_their_degrees_of_freedom():
    eigenvalues = np.array(
        [np.arange(1.0, 9) ** -4, [1, 1, 1, 1e-150, 1e-150, 1e-151, 1e-152, 1e-153]]
    )
    dfs = np.array([0.3, 2.999, 3.001, 7.5])
    lams = lams_for_dfs(eigenvalues, dfs)
    found = np.sum(eigenvalues[:, None] / (eigenvalues[:, None] + lams[..., None]), axis=2)
    np.testing.assert_allclose(found, [dfs, dfs], rtol=1e-8)
