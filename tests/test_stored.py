"""Results stored by a release must open in every later one."""

import io
import pickle

import numpy as np
import pytest
from plain import answer, assert_same
from samples import DATA, table

import nptest_r as npt

pytestmark = pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")

# Written by data/write_stored.py: each entry is a pickle, and questions with the answers it then gave.
FIXTURES = ["stored_v1_more.pickle"]
ENTRIES = {
    f"{file.removesuffix('.pickle')}, {name}": entry
    for file in FIXTURES
    for name, entry in pickle.loads((DATA / file).read_bytes()).items()
}


def assert_shows(result, *, plot):
    if hasattr(result, "summary"):
        assert str(result.summary())
    if plot and hasattr(result, "plot"):
        assert any(ax.has_data() for ax in result.plot().axes)
    assert repr(result)


@pytest.mark.parametrize("name", ENTRIES)
def test_a_stored_object_gives_its_recorded_values(name):
    stored, answers = ENTRIES[name]
    for first in (True, False):
        result = pickle.loads(stored)
        for question, expected in answers.items():
            assert_same(answer(question, result), expected, 1e-6, question)
        assert_shows(result, plot=first)
        stored = pickle.dumps(result)


def test_the_first_fixture_opens_whole():
    """Each entry is a result, a method's name, and what that then returned."""
    opened = pickle.loads((DATA / "stored_v1.pickle").read_bytes())
    for entries in (opened, pickle.loads(pickle.dumps(opened))):
        for name, (result, method, expected) in entries.items():
            found = getattr(result, method)
            found = found(table(30)[:5]) if method == "predict" else found
            np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-6, err_msg=name)
            assert_shows(result, plot=entries is opened)


def test_every_public_class_has_a_stored_example():
    kinds = {type(pickle.loads(stored)) for stored, _ in ENTRIES.values()}
    for module in (npt, npt.assist, npt.gss, npt.power, npt.r, npt.simulate, npt.theory):
        for name in module.__all__:
            public = getattr(module, name)
            if isinstance(public, type):
                assert any(issubclass(kind, public) for kind in kinds), name


def test_a_newer_format_is_refused():
    class FromTheFuture(pickle.Pickler):
        def reducer_override(self, value):
            if not isinstance(value, npt.TestResult):
                return NotImplemented
            build, arguments, state, *_ = value.__reduce_ex__(4)
            return build, arguments, state | {"format": 99}

    data, file = table(30), io.BytesIO()
    FromTheFuture(file, 4).dump(npt.SmoothingSpline(data.y, data.x).test(h=0.2))
    with pytest.raises(ValueError, match="newer"):
        pickle.loads(file.getvalue())
