"""Results stored by a release must open in every later one."""

import pickle

import numpy as np
import pytest
from samples import DATA, table

import nptest_r as npt

# Written once, at format 1: each entry is a result, a method's name, and what that then returned.
STORED = pickle.loads((DATA / "stored_v1.pickle").read_bytes())


@pytest.mark.parametrize("name", STORED)
def test_format_1_opens_whole(name):
    result, method, expected = STORED[name]
    found = (
        getattr(result, method)(table(30)[:5]) if method == "predict" else getattr(result, method)
    )
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-6)
    if hasattr(result, "summary"):
        assert str(result.summary())
    if hasattr(result, "plot"):
        assert result.plot().axes


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="newer"):
        npt.TestResult.__new__(npt.TestResult).__setstate__({"format": 99, "fields": {}})
