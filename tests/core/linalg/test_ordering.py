"""Ranks, places and landmarks, against a full sort."""

import numpy as np
import pytest

from nptest_r._core.linalg.ordering import Ranking, places_among
from nptest_r._core.terms.knots import landmarks

N = 60_000
RNG = np.random.default_rng(0)
DESIGNS = {
    "even": RNG.random(N),
    "sorted": np.arange(N) * 1.0,
    "skewed": RNG.lognormal(0, 4, N),
    "far": np.append(RNG.normal(size=N - 2), [-1e300, 1e12]),
    "offset": 1e15 + RNG.integers(0, 20_000, N),
    "few values": RNG.integers(0, 40, N) * 0.1,
    "few and crowded": RNG.choice([0, 1e-12, 2e-12, 5, 9], N),
    "mostly zero": RNG.exponential(size=N) * (RNG.random(N) < 0.2),
    "constant": np.ones(N),
    "short": RNG.integers(0, 9, 50) * 1.0,
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_rows_at_some_ranks(name):
    x, rng = DESIGNS[name], np.random.default_rng(1)
    ranks, y = np.append(rng.integers(0, x.size, 500), [0, x.size - 1]), rng.normal(size=x.size)
    assert (Ranking(x).rows_at(ranks) == np.argsort(x, kind="stable")[ranks]).all()
    assert (Ranking(x).rows_at(ranks, y) == np.lexsort([y, x])[ranks]).all()


@pytest.mark.parametrize("name", DESIGNS)
def test_landmarks_are_distinct_values_from_end_to_end(name):
    ordered = np.sort(DESIGNS[name])
    values, ranks = landmarks(ordered)
    np.testing.assert_array_equal(values, ordered[ranks])
    assert (np.diff(values) > 0).all() and (values[[0, -1]] == ordered[[0, -1]]).all()
    assert values.size >= min(np.unique(ordered).size, 2048)


@pytest.mark.parametrize("name", DESIGNS)
def test_places_are_those_of_a_search(name):
    x = DESIGNS[name]
    knots = np.unique(x[::200])
    assert (places_among(knots, x) == np.searchsorted(knots, x, side="right")).all()
