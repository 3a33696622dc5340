"""A formula means what it does in R, or is refused."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live import r_value, require

import nptest_r as npt
from nptest_r._input.formula import mentioned, parse
from nptest_r._input.frame import read_frame
from nptest_r._input.terms import Terms

S, F, G = npt.SmoothingSpline, npt.SmoothingSpline.from_formula, npt.gss.ssanova
pytestmark = pytest.mark.filterwarnings("ignore:GCV chose")


def frame(seed=0, n=60, holes=()):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": np.linspace(1, 10, n), "z": rng.normal(size=n)})
    d["w"], d["k"] = rng.uniform(1, 3, n), rng.permutation(np.arange(n) % 3)
    d["g"], d["h"] = (rng.permutation(np.resize(list(levels), n)) for levels in ("ab", "pqr"))
    d["b"], d["date"] = rng.random(n) < 0.5, pd.date_range("2020-01-01", periods=n, freq="5D")
    d["y"] = np.sin(d.x) + d.z + 0.3 * rng.normal(size=n)
    for name in holes:
        column = d[name].astype("boolean") if name == "b" else d[name]
        d[name] = column.mask(np.isin(np.arange(n), rng.choice(n, 4)))
    return d.set_axis(rng.permutation(n))


def same_p(first, second):
    assert first.pvalue == pytest.approx(second.pvalue, rel=1e-6, abs=0)


def rank(*matrices):
    return np.linalg.matrix_rank(np.hstack(matrices), 1e-7)


NUMBERS = "z w log(w) I(z^2) poly(x,2) scale(z) ifelse(z>0,w,2) I((z>0)+b) cumsum(x)"
FACTORS = "g h b factor(k) I(z>0) I((z>0)|(w>2)) is.na(z)"
ATOMS = f"{NUMBERS} {FACTORS}".split()


@st.composite
def right_sides(draw):
    atoms = iter(draw(st.permutations(ATOMS)))
    shapes = "{} {}:{} {}*{} {}%in%{} h/{} ({}+{})^2 ({}+{}):{} {}*{}%in%{} ({}+{})%in%{} g/({}+{})"
    chosen = draw(st.lists(st.sampled_from(shapes.split()), min_size=1, max_size=3))
    parts = [shape.format(*(next(atoms) for _ in range(shape.count("{}")))) for shape in chosen]
    return " + ".join(parts) + draw(st.sampled_from(["", "", " - 1", " + 0"]))


@settings(max_examples=100)
@given(right_sides(), st.integers(0, 99), st.sets(st.sampled_from("ywgb")), st.booleans())
def test_the_matrix_spans_what_r_makes(right, seed, holes, subset):
    require("gss")
    d, text = frame(seed, 150, sorted({"z", *holes})).drop(columns="date"), f"y ~ {right}"
    try:
        formula = parse(text, d)
    except npt.InputError as error:
        assert "h/h" in right or "g/(g+" in right or "+g)" in right, error
        return
    chosen = read_frame(d, formula.codes, {}, subset="(w > 1.3) | b" if subset else None).frame
    ours = Terms.of(formula.terms, formula.intercept, chosen).matrix()
    theirs = r_value(
        """
        d$keep <- if (some) (d$w > 1.3) | d$b else TRUE
        m <- model.frame(as.formula(text), d, subset = keep %in% TRUE, drop.unused.levels = TRUE)
        factors <- Filter(function(v) is.character(v) || is.factor(v) || is.logical(v), m)
        full <- lapply(factors, function(v) diag(if (is.logical(v)) 2 else length(unique(v))))
        list(usual = model.matrix(terms(m), m), y = m$y,
             every = model.matrix(terms(m), m, contrasts.arg = if (length(full)) full))
        """,
        d=d,
        text=text,
        some=subset,
    )
    np.testing.assert_array_equal(chosen.floats("y"), theirs["y"])
    usual, every = theirs["usual"], theirs["every"]
    if rank(usual) == rank(every):
        assert rank(ours) == rank(usual) == rank(ours, usual)
    else:
        # R drops a column of g:h beside z:g, as if z:g held g. Its span then depends on the contrasts.
        assert any(len(term) > 1 for term in formula.terms) and len(formula.terms) > 1
        assert rank(ours) == rank(every) == rank(ours, every)


# Each with the same column made in pandas, and whether it has a value at a row by itself.
MADE = {
    "log(w)": (lambda d: np.log(d.w), True),
    "I(z * w^2)": (lambda d: d.z * d.w**2, True),
    "I(z - np.mean(z))": (lambda d: d.z - d.z.mean(), True),
    "I(z / z.max())": (lambda d: d.z / d.z.max(), True),
    "np.abs(z - np.median(z))": (lambda d: (d.z - d.z.median()).abs(), True),
    "scale(w)": (lambda d: (d.w - d.w.mean()) / d.w.std(), True),
    "I(scale(w) + scale(w)^2)": (lambda d: (s := (d.w - d.w.mean()) / d.w.std()) + s**2, True),
    "z.fillna(0)": (lambda d: d.z.fillna(0), True),
    "np.where(np.isnan(z), 0, z)": (lambda d: d.z.fillna(0), True),
    "np.where(z > 0, w, 0)": (lambda d: d.w.where(d.z > 0, 0).mask(d.z.isna()), True),
    "I((4 * w).astype(int))": (lambda d: 4 * d.w // 1, True),
    "w.map(lambda v: v * v)": (lambda d: d.w**2, True),
    "I((date - date.iloc[0]).dt.days ** 2)": (lambda d: (d.date - d.date.min()).dt.days ** 2, True),
    "np.cumsum(w)": (lambda d: d.w.cumsum(), False),
    "lag(z)": (lambda d: d.z.shift(), False),
    "log(w.shift(2))": (lambda d: np.log(d.w.shift(2)), False),
    "z.diff()": (lambda d: d.z.diff(), False),
    "z.rolling(3).mean()": (lambda d: d.z.rolling(3).mean(), False),
    "z.rank()": (lambda d: d.z.rank(), False),
    "z.groupby(k).transform('mean')": (lambda d: d.z.groupby(d.k).transform("mean"), False),
    "I(z * (np.arange(len(z)) % 2))": (lambda d: d.z * (np.arange(len(d)) % 2), False),
}
PLACES = {
    "covariate": lambda v, d: F(f"y ~ s(x) + {v}", d).fit(0.2),
    "curve": lambda v, d: F(f"y ~ s({v}) + g", d).fit(0.2),
    "offset": lambda v, d: F(f"y ~ x + offset({v})", d).fit(0.2),
    "ridge": lambda v, d: npt.KernelRidge.from_formula(f"y ~ x + {v}", d).fit(1e-3),
    "margin": lambda v, d: G(f"y ~ {v}", d),
    "partial": lambda v, d: G("y ~ x", d, partial=v),
}
cases = st.tuples(
    st.sampled_from(sorted(MADE)),
    st.sampled_from(sorted(PLACES)),
    st.integers(0, 99),
    st.sets(st.sampled_from("yzwg")).map(sorted),
)


@settings(max_examples=100)
@given(cases, st.lists(st.integers(0, 30), min_size=1, max_size=5))
def test_an_expression_is_its_column_and_predicts_its_fit_or_refuses(case, picks):
    (code, place, seed, holes), (made, rowwise) = case, MADE[case[0]]
    if "groupby" in code and place in ("curve", "margin"):
        return  # three values are too few for a curve
    d = frame(seed, holes=holes)
    fit = PLACES[place](code, d)
    expected = PLACES[place]("made", d.assign(made=made(d))).fittedvalues
    pd.testing.assert_series_equal(fit.fittedvalues, expected, atol=1e-5 * np.ptp(expected))
    rows = expected.index[picks]
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        try:
            np.testing.assert_allclose(each.predict(d.loc[rows]), fit.fittedvalues[rows], atol=1e-7)
        except npt.InputError as error:
            assert not rowwise and "whole column" in str(error)
    np.testing.assert_allclose(fit.predict(d).dropna()[rows], fit.fittedvalues[rows], atol=1e-7)


def test_filled_gaps_are_not_predicted_from_new_neighbours():
    fit = F("y ~ s(x) + z.ffill()", frame()).fit()
    with pytest.raises(npt.InputError, match="whole column"):
        fit.predict(frame(holes="z")[1:])


def test_ssr_evaluates_on_the_whole_table_and_nests_as_r_does():
    d = frame()
    fit = npt.assist.ssr("y ~ cumsum(w) + z %in% g", "cubic(x)", d, subset="k > 0", scale=True)
    assert list(fit.d.index) == ["Intercept", "cumsum(w)", "z:g[a]", "z:g[b]"]
    made = d.assign(v=d.w.cumsum(), za=d.z * (d.g == "a"), zb=d.z * (d.g == "b"))
    expected = npt.assist.ssr("y ~ v + za + zb", "cubic(x)", made, subset="k > 0", scale=True)
    np.testing.assert_allclose(fit.d, expected.d, rtol=1e-5)


@pytest.mark.parametrize("square", ["{x*x}", "{x^2}", "{x ** 2}", "I(x*x)", "I((x - x.mean())^2)"])
def test_a_square_in_a_null(square):
    d = frame().assign(y=lambda d: d.x**2 + d.z)
    result = F("y ~ x", d).test(f"~ x + {square}")
    same_p(result, F("y ~ x", d).test("quadratic"))
    assert np.isfinite(result.departure().estimate).all()


def test_braces_as_covariates():
    d = frame()
    expected = S(d.y, d.x, covariates=np.column_stack([d.z * d.w, d.z + d.w])).fit(0.2)
    np.testing.assert_allclose(F("y ~ s(x) + {z*w} + {z + w}", d).fit(0.2).params, expected.params)


@pytest.mark.parametrize(
    "null, mend",
    [
        ("~ 1/x", r"I\(1/x\)"),
        ("~ x + 1/sqrt(x)", r"I\(1/sqrt\(x\)\)"),
        ("~ x/(1 + x)", r"I\(x/\(1 \+ x\)\)"),
        ("~ log(x)/x", r"I\(log\(x\)/x\)"),
        ("~ x/2", r"I\(x/2\)"),
        ("~ x + x*x", r"I\(x\*x\)"),
        ("~ x + x:x", r"I\(x\*x\)"),
        ("~ x*(x + 1)", r"I\(x\*"),
        ("~ x*(1 - x)", "removes a term"),
        ("~ 1 - exp(-x)", "removes a term"),
        ("~ -x", "removes a term"),
        ("~ x^0.5", r"I\(x\*\*0.5\)"),
        ("~ (x + 1)^2", "not a power"),
        ("~ x + offset(x^2)", "offset"),
    ],
)
def test_an_operator_meant_as_arithmetic_is_refused(null, mend):
    with pytest.raises(npt.InputError, match=mend):
        F("y ~ x", frame()).test(null)


@pytest.mark.parametrize(
    "terms, names", [("z/w", ["z", "z:w"]), ("z - w", ["z"]), ("log(w)/z", ["log(w)", "log(w):z"])]
)
def test_an_operator_that_may_be_arithmetic_keeps_its_meaning_and_warns(terms, names):
    with pytest.warns(npt.AccuracyWarning, match=r"I\("):
        assert F(f"y ~ s(x) + {terms}", frame()).exog_names == names


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "terms, names",
    [
        ("g/z", ["g[T.b]", "g[a]:z", "g[b]:z"]),
        ("z*w - w", ["z", "z:w"]),
        ("g + x:g", ["g[T.b]", "x:g[T.b]"]),
        ("x*g", ["g[T.b]", "x:g[T.b]"]),
        ("b + I(z > 0)", ["b[T.True]", "I(z > 0)"]),
        ("C(h, Helmert)", ["C(h, Helmert)[H.q]", "C(h, Helmert)[H.r]"]),
        ("C(h, Treatment)", ["C(h, Treatment)[T.q]", "C(h, Treatment)[T.r]"]),
        ("C(h, Treatment('q'))", ["C(h, Treatment('q'))[T.p]", "C(h, Treatment('q'))[T.r]"]),
        ("C(date.dt.quarter)", [f"C(date.dt.quarter)[T.{j}]" for j in (2, 3, 4)]),
        ("bs(w, df=4)", [f"bs(w, df=4)[{j}]" for j in (1, 2, 3, 4)]),
        ("I(odd == 'a)(`')", ["I(odd == 'a)(')"]),
        ("µg + log(µg)", ["µg", "log(µg)"]),
        ("μg", ["µg"]),
        ("वर्ष + log.w", ["वर्ष", "log.w"]),
        ("digits", ["digits[T.01]", "digits[T.02]"]),
        ("later", ["later"]),
    ],
)
def test_ordinary_terms_are_fitted_and_predicted(terms, names):
    d = frame().assign(
        odd=lambda d: d.g.replace("a", "a)(`"), digits=lambda d: "0" + d.k.astype(str)
    )
    d["\u00b5g"], d["वर्ष"], d["log.w"] = d.w, d.z, np.log(d.w)
    d["later"] = d.date + pd.to_timedelta(100 * d.w, "D")
    fit = F(f"y ~ s(x) + {terms}", d).fit(0.2)
    assert list(fit.params.index) == names
    np.testing.assert_allclose(fit.predict(d[30:33]), fit.fittedvalues[30:33])
    assert fit.predict(d[:0]).empty


def test_a_slope_for_each_group_and_the_derivative_that_leaves_it_out():
    d = frame()
    fit, own = F("y ~ s(x) + g + x:g", d).fit(0.2), 1.0 * (d.g == "b")
    expected = S(d.y, d.x, covariates=np.column_stack([own, own * d.x])).fit(0.2)
    np.testing.assert_allclose(fit.params, expected.params)
    with pytest.warns(npt.AccuracyWarning, match=r"reference curve.*x:g\[T.b\]"):
        np.testing.assert_allclose(
            fit.predict(d, derivative=1), expected.predict(d.x, derivative=1)
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        F("y ~ s(x) + g", d).fit(0.2).get_prediction(d, derivative=1)


def test_a_dot_stands_for_the_other_columns():
    d = frame()[["x", "y", "g", "z"]]
    assert G("y ~ .", d).term_labels == ["1", "x", "g", "z"]
    assert G("exp(y) ~ (. - z)^2", d).term_labels == ["1", "x", "g", "x:g"]


def test_durations_keep_their_zero():
    d = frame()
    y, durations = 5 * np.sqrt(d.x + 20) + d.z / 50, pd.to_timedelta(d.x + 20, "D")
    result = S(y, durations).test("~ sqrt(x)")
    same_p(result, S(y, d.x + 20).test("~ sqrt(x)"))
    assert "counted in days)" in result.null_hypothesis
    same_p(F("y ~ sqrt(t)", {"y": y, "t": durations}).test(), S(y, np.sqrt(d.x + 20)).test())
    fit = S(y, durations, domain=(0, 40)).fit(0.2)
    np.testing.assert_allclose(fit.predict([25, 27.5]), fit.predict(["25 days", "660h"]))
    assert "days since 2020-01-01)" in S(y, d.date).test("~ sqrt(x)").null_hypothesis


def test_a_function_is_told_to_be_of_the_transformed_variable():
    model = F("y ~ log(dose)", frame().rename(columns={"x": "dose"}))
    with pytest.warns(npt.AccuracyWarning, match=r"'dose'.*given.*log\(dose\)"):
        result = model.test(lambda dose: 2 * dose)
    assert result.null_hypothesis.endswith("function of log(dose)")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        same_p(result, model.test(lambda u: 2 * u))


@pytest.mark.parametrize(
    "condition, expected",
    [
        ("(z > 0) | (w > 2)", lambda d: (d.z > 0) | (d.w > 2)),
        ("~((z > 0) & (w > 2))", lambda d: (d.z <= 0) | (d.w <= 2)),
        ("!(z > 0)", lambda d: d.z <= 0),
        ("g != 'a'", lambda d: d.g == "b"),
        ("is.na(z) | (z > 0)", lambda d: ~(d.z <= 0)),
        ("b | z.isna()", lambda d: d.b.fillna(False) | d.z.isna()),
        ("b", lambda d: d.b.fillna(False)),
    ],
)
def test_a_condition_has_three_values(condition, expected):
    d = frame(3, holes="zwgb")
    assert G("y ~ x", d, subset=condition).fittedvalues.index.equals(d.index[expected(d)])


def test_declared_types():
    d = frame().assign(dose=lambda d: np.resize([1, 2, 5, 10, 20], 60))
    expected = G("y ~ z + dose", d).fittedvalues
    for dtype in ("category", str):
        fit = G("y ~ z + dose", d.astype({"dose": dtype}), type={"dose": "cubic"})
        np.testing.assert_allclose(fit.fittedvalues, expected)
        np.testing.assert_allclose(fit.predict(d[:2]), expected[:2])
    nominal = G("y ~ z + factor(dose)", d).fittedvalues
    np.testing.assert_allclose(
        G("y ~ z + dose", d.astype({"dose": str})).fittedvalues, nominal, atol=1e-4
    )
    with pytest.raises(npt.InputError, match="must be numeric"):
        G("y ~ z + h", d, type={"h": "cubic"})
    with pytest.raises(npt.InputError, match="convert the column"):
        G("y ~ z + x", d.astype({"x": str}))


@pytest.mark.parametrize("convert", [lambda t: t, lambda t: t.dt.date, lambda t: t - t.min()])
def test_dates_in_ssanova(convert):
    d = frame().assign(t=lambda d: convert(d.date))
    fit, expected = G("y ~ t + z", d), G("y ~ x + z", d)
    np.testing.assert_allclose(fit.predict(d[5:9]), expected.fittedvalues[5:9], atol=1e-5)
    assert fit.domain["t"][1] - fit.domain["t"][0] == pd.Timedelta(days=1.1 * 295).round("s")
    result = fit.test(term="t")
    assert len(result.departure(d.t[:3])) == 3 and result.plot().axes and fit.plot().axes
    same_p(G("y ~ t", d).test(), G("y ~ x", d).test())


def test_mixed_offsets_from_utc():
    d = frame()
    zones = [datetime.timezone(datetime.timedelta(hours=hours)) for hours in (1, 2)]
    local = [t.tz_convert(zones[j % 2]) for j, t in enumerate(d.date.dt.tz_localize("UTC"))]
    fit = S(d.y, local).fit(0.2)
    np.testing.assert_allclose(fit.predict(local[:3]), S(d.y, d.x).fit(0.2).fittedvalues[:3])
    np.testing.assert_allclose(
        fit.predict([t.isoformat() for t in local[:3]]), fit.fittedvalues[:3]
    )
    with pytest.raises(npt.InputError, match="with and without a zone"):
        S(d.y, [d.date.iloc[0], *local[1:]])


def test_a_factor_in_a_kernel_has_no_reference_level():
    d = frame()[:55]
    model = npt.KernelRidge.from_formula("y ~ x + C(k)", d)
    expected = npt.KernelRidge(d.y, np.column_stack([d.x, np.eye(3)[d.k]]))
    fit = model.fit(1e-3)
    np.testing.assert_allclose(fit.fittedvalues, expected.fit(1e-3).fittedvalues)
    np.testing.assert_allclose(fit.predict(d[:1]), fit.fittedvalues[:1])
    relabelled = npt.KernelRidge(d.y, d.assign(k=(2 - d.k).astype("category"))[["x", "k"]])
    for null in ("linear", "quadratic"):
        same_p(model.test(null), relabelled.test(null))
    assert "x, C(k)" in str(model.test().summary()) and model.test().plot().axes


@pytest.mark.parametrize(
    "text, names, factors",
    [
        ("log(y) ~ s(log.dose) + C(g) + `a b`", ["y", "log.dose", "g", "a b"], {"g"}),
        ("y ~ s(t) + C(t.dt.month) + as.factor(k) + k:z", ["y", "t", "k", "z"], set()),
        ("cbind(a, b) ~ x + offset(np.log(n)) + lambda", ["a", "b", "x", "lambda", "n"], set()),
        ("y ~ s(x) + z.diff() + C(g, Helmert) + bs(w, df=3)", ["y", "x", "z", "g", "w"], {"g"}),
        ("pi ~ s(log(Diff)) + C(Treatment, Sum)", ["pi", "Diff", "Treatment"], {"Treatment"}),
        ("y ~ s(int.rate) + sin(pi * k.astype(int))", ["y", "int.rate", "k"], set()),
    ],
)
def test_the_names_in_a_formula_before_any_data(text, names, factors):
    assert mentioned(text) == (names, factors)


def with_more_types():
    d = frame(holes="z")
    d["id"], d["kc"], d["text"] = 10**17 + d.k, d.k.astype("category"), d.k.astype(str)
    return d.assign(t=pd.to_timedelta(d.w, "D"), small=(80 * d.w).astype("uint8"))


@pytest.mark.parametrize(
    "code, made",
    [
        ("C(id)", lambda d: d.kc),
        ("I(id - 10^17)", lambda d: d.k),
        ("I(id == 100000000000000001)", lambda d: d.k == 1),
        ("I(k.astype(str) == '1')", lambda d: d.k == 1),
        ("I(np.array([1, 5, 2])[k - 1])", lambda d: d.k.map({0: 2, 1: 1, 2: 5})),
        ("I(small + small)", lambda d: 2.0 * d.small),
        ("I(small * small)", lambda d: d.small**2.0),
        ("I(k == '1')", lambda d: d.k == 1),
        ("I('1' != kc)", lambda d: d.k != 1),
        ("I(text == 1)", lambda d: d.k == 1),
        ("I(b == 'TRUE')", lambda d: d.b),
        ("pmin(z, w, k)", lambda d: d[["z", "w", "k"]].min(axis=1, skipna=False)),
        ("pmax(z, 0, na.rm=TRUE)", lambda d: d.z.fillna(0).clip(0)),
        ("z.add(w, fill_value=0)", lambda d: d.z.fillna(0) + d.w),
        ("np.logical_or(z > 0, b)", lambda d: (1.0 * (d.z > 0)).where(d.z.notna()).mask(d.b, 1)),
        ("ifelse(k > 0, w, NA)", lambda d: d.w.where(d.k > 0)),
        ("w.map(lambda w: w * w)", lambda d: d.w**2),
        ("I([w * w for w in w])", lambda d: d.w**2),
        ("I(w > sd(x) - mean(k) / 2)", lambda d: d.w > d.x.std() - 0.5),
        ("I(1 / t)", lambda d: 1 / d.w),
        ("I(t * t + (t > 2))", lambda d: d.w**2 + (d.w > 2)),
        ("((w > 2) | b)", lambda d: (d.w > 2) | d.b),
        ("I((date - date.iloc[0]).dt.days ** 2)", lambda d: np.arange(60) ** 2),
    ],
)
def test_an_expression_is_the_column_made_beforehand(code, made):
    d = with_more_types()
    fit = F(f"y ~ s(x) + {code}", d).fit(0.2)
    expected = F("y ~ s(x) + v", d.assign(v=made(d))).fit(0.2).fittedvalues
    pd.testing.assert_series_equal(fit.fittedvalues, expected)
    # A gap in the new rows turns their integers into floats.
    new = d[30:36].assign(k=lambda d: d.k.mask((np.arange(6) == 0) & ("[k" not in code)) / 1)
    found = fit.predict(new)[1:]
    np.testing.assert_allclose(found, expected.reindex(found.index))


def test_rows_are_dropped_after_a_cumulative_sum():
    d = frame(holes="y")
    same_p(F("y ~ np.cumsum(w)", d).test(), F("y ~ v", d.assign(v=d.w.cumsum())).test())


def test_conditions_in_brackets_and_a_response_in_braces():
    d = frame()
    same_p(F("{y*w} ~ x", d).test("~ x * (x > 5)"), F("I(y*w) ~ x", d).test("~ x * I(x > 5)"))


def test_levels_from_arithmetic_are_named_as_floats():
    assert F("y ~ s(x) + C(np.round(w))", frame()).exog_names[0] == "C(np.round(w))[T.2.0]"


def test_a_condition_that_never_holds_is_pointed_out():
    with pytest.warns(npt.AccuracyWarning, match="is False in every row"):
        F("y ~ s(x) + I(g == 'A')", frame())


@pytest.mark.parametrize(
    "condition, mend",
    [
        ("k != 'low'", "numbers with the text 'low'"),
        ("b and z > 0", r"\(a < x\) & \(x < b\)"),
        ("(w > 2) && b", "not &&"),
        ("g = 'a'", "write =="),
        ("k == 1 | b", "brackets around each"),
        ("(w > 2", "brackets do not match"),
    ],
)
def test_a_miswritten_condition(condition, mend):
    with pytest.raises(npt.InputError, match=mend):
        G("y ~ x", frame(), subset=condition)


def test_x_in_a_null_is_not_the_curve_if_a_covariate_uses_that_name():
    with pytest.raises(npt.InputError, match="written w\\."):
        F("y ~ s(w) + log(x)", frame()).test("~ log(x)")


def test_a_covariate_is_predicted_from_values_of_its_own_kind():
    fit, row = F("y ~ s(x) + date + z", frame().assign(x=frame().w)).fit(0.2), frame().iloc[1]
    new = {"x": row.w, "date": "2020-01-06", "z": row.z}
    np.testing.assert_allclose(fit.predict(new), fit.fittedvalues.iloc[1])
    for wrong, message in (({"date": 5}, "of the kind"), ({"z": row.date}, "must be numeric")):
        with pytest.raises(npt.InputError, match=message):
            fit.predict(new | wrong)


def test_offsets_add_up():
    d = frame()
    same_p(F("y ~ x + offset(z) + offset(w)", d).test(), F("y ~ x", d, offset=d.z + d.w).test())


def test_a_column_in_another_order_is_refused():
    with pytest.raises(npt.InputError, match="order of the rows"):
        F("y ~ s(x) + z.sort_values()", frame())


def test_a_date_covariate_counts_from_1970():
    d = frame()
    days = (d.date - pd.Timestamp("1970-01-01")).dt.days
    found, expected = (F("y ~ s(w) + date:z", each) for each in (d, d.assign(date=days)))
    np.testing.assert_allclose(found.fit(0.2).params, expected.fit(0.2).params)


def test_a_null_formula_departs_as_its_named_twin_between_the_rows():
    model = F("y ~ x", frame())
    found, expected = (model.test(null, h=0.1) for null in ("~ x + I(x^2)", "quadratic"))
    np.testing.assert_allclose(
        found.departure([2.0, 5.5]).estimate, expected.departure([2.0, 5.5]).estimate, rtol=1e-6
    )
