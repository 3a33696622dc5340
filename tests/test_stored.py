"""Results stored by a release must open in every later one."""

import copy
import inspect
import io
import pickle

import labels
import numpy as np
import pandas as pd
import pytest
from plain import answer, assert_same
from samples import DATA, table

import nptest_r as npt

pytestmark = pytest.mark.filterwarnings("ignore::nptest_r.AccuracyWarning")

# Written by data/write_stored.py: each entry is a pickle, and questions with the answers it then gave.
FIXTURES = [
    "stored_v1_more.pickle",
    "stored_v1_formulas.pickle",
    "stored_v2.pickle",
    "stored_v2_more.pickle",
    "stored_v2_curves.pickle",
]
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


def named_in(stored):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(stored)).load()
    return names


def test_a_pickle_names_one_loader_and_nothing_of_pandas():
    for name, (stored, _) in ENTRIES.items():
        result = pickle.loads(stored)
        own = {n for n in named_in(pickle.dumps(result)) if n.startswith(("nptest_r", "pandas"))}
        if isinstance(result, Exception):
            assert not any("._" in each for each in own), name
        elif not inspect.isfunction(result):
            assert own == {"nptest_r.storage.restore"}, name


DAYS = pd.date_range("2020-03-01", periods=30)
INDEXES = {
    "range": pd.RangeIndex(60, 0, -2, name="row"),
    "text": pd.Index([f"r{j}" for j in range(30)]),
    "mixed": pd.Index([None, (1, 2), pd.NA, pd.NaT, DAYS[0], *"abcde", *range(20)], dtype=object),
    "nullable": pd.Index([*range(29), None], dtype="Int64"),
    "arrow": pd.Index(range(30), dtype="int64[pyarrow]"),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "durations": DAYS - DAYS[0],
    "weeks": pd.date_range("2020-01-01", periods=30, freq="7D"),
    "periods": pd.period_range("2020-01", periods=30, freq="M"),
    "bins": pd.CategoricalIndex(pd.cut(range(30), 4)),
    "levels": pd.MultiIndex.from_product([["a", "b"], DAYS[:15]], names=["g", "day"]),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))]
)
def test_row_labels_survive(kind, twin):
    data = table(30).set_axis(INDEXES[kind])
    fit = npt.SmoothingSpline.from_formula("y ~ s(x) + g", data).fit(df=6)
    pd.testing.assert_series_equal(twin(fit).resid, fit.resid, check_index_type=True)
    assert not any(name.startswith("pandas") for name in named_in(pickle.dumps(fit)))


@pytest.mark.parametrize("writer", ["pandas2", "pandas3", "this pandas"])
def test_every_kind_of_index_opens_whole_whichever_pandas_stored_it(writer):
    if writer == "this pandas":
        kinds = labels.INDEXES | labels.CUSTOM
        stored = labels.stored(kinds)
        assert not any(name.startswith(("pandas", "pytz")) for name in named_in(stored))
    else:
        kinds, stored = labels.INDEXES, (DATA / f"stored_v2_{writer}.pickle").read_bytes()
    fits = pickle.loads(stored)
    for kind in kinds:
        labels.assert_labelled(fits[kind], kind)


class Subclass(npt.SmoothingSpline):
    pass


def test_a_users_subclass_keeps_its_class():
    model = Subclass.from_formula("y ~ x", table(30))
    opened = pickle.loads(pickle.dumps(model))
    assert type(opened) is Subclass and opened.nobs == 30


@pytest.mark.parametrize("change", ["version", "kind", "field"])
def test_what_a_newer_release_stored_is_refused(change):
    restore, (version, kind, values) = npt.assist.cubic.__reduce__()
    assert restore(version, kind, values) == npt.assist.cubic
    arguments = {
        "version": (version + 1, kind, values),
        "kind": (version, "something new", values),
        "field": (version, kind, values | {"new": 1}),
    }
    with pytest.raises(ValueError, match="newer"):
        restore(*arguments[change])


def test_a_stored_model_of_durations_counts_them_from_zero_in_a_null():
    model = pickle.loads(ENTRIES["stored_v1_formulas, durations"][0]).model
    expected = npt.SmoothingSpline(model.endog, np.linspace(1, 9, 40)).test("~ sqrt(x)")
    assert model.test("~ sqrt(x)").pvalue == pytest.approx(expected.pvalue, rel=1e-6, abs=0)
