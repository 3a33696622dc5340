"""The quick decompositions, against the plain products and the SVD."""

import numpy as np
import pytest

import nptest_r as npt
from nptest_r._core.fit.design import Design
from nptest_r._core.linalg.search import lams_for_dfs
from nptest_r._core.linalg.symmetric import orthonormal, triangle_of
from nptest_r._core.response.covariance import Covariance
from nptest_r._core.terms.spline import SplineTerm


def spread(kind, n):
    u = np.random.default_rng(0).random(n)
    return {
        "even": u,
        "skewed": np.exp(6 * u),
        "far": np.append(u[1:], 300),
        "two clusters": u + 1000 * (np.arange(n) % 3 == 0),
        "tied": np.round(u * 400),
    }[kind]


@pytest.mark.parametrize("n", [300, 900])
@pytest.mark.parametrize("kind", ["even", "skewed", "far", "two clusters", "tied"])
def test_eigenvalues_from_a_gram_matrix_are_the_svds(kind, n):
    x, z = spread(kind, n), np.cos(np.arange(n))
    own = Design(SplineTerm(x, 2, False, (x.min(), x.max())), z[:, None], ("z",), Covariance())
    quick, precise = (own.decomposed(precise=p).spectrum.eigenvalues[:60] for p in (False, True))
    np.testing.assert_allclose(quick, precise, atol=1e-14 * precise[0], rtol=1e-12)


def test_a_rough_fit_stored_as_imprecise_opens_with_its_digits():
    """Earlier releases stored fits of many degrees of freedom so."""
    x = np.random.default_rng(0).random(400)
    fit = npt.SmoothingSpline(np.sin(90 * x), x).fit(df=300)
    restore, (*head, fields) = fit.__reduce_ex__(5)[:2]
    assert fields["precise"]
    older = restore(*head, fields | {"precise": False})
    np.testing.assert_allclose(older.predict(x), fit.fittedvalues, atol=1e-10)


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
