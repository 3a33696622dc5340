"""What a summary opens with, and what a plot shows: on paper, and in a real Jupyter kernel."""

import itertools

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import run_kernel
from samples import curved, table

import nptest_r as npt
from nptest_r._models.conclusion import pvalue_words, rounded

Spline = npt.SmoothingSpline
LONG = "Mean systolic blood pressure at the second follow-up visit while seated, in mmHg"


def test_the_summary_opens_with_the_conclusion_which_only_plain_text_wraps():
    result = Spline(*curved(200, bend=3)[::-1]).test()
    summary, conclusion = result.summary(), result.to_dict()["conclusion"]
    lines = summary.as_text().splitlines()
    assert lines[2].startswith("Conclusion:  The data reject") and max(map(len, lines)) == 78
    assert conclusion in summary.as_html() and conclusion in summary.as_csv()
    assert conclusion.replace("%", r"\%") in summary.as_latex()
    assert result._repr_html_() == summary.as_html()


def test_figures_in_prose():
    assert pvalue_words(0.0504, 0.05) == "p = 0.0504" and pvalue_words(0.01234, 0.05) == "p = 0.012"
    assert rounded(1893.27, 10) == "1893" and rounded(0.012345, 0.002) == "0.0123"
    assert rounded(3.456e-12, 1e-12) == "3.5e-12" and rounded(0.0, 1e-12) == "0"


def test_too_few_rows_for_an_effect_size_still_give_a_summary():
    result = Spline([1.0, 3, 2, 5], [1, 2, 3, 4], m=3).test("constant")
    assert "Conclusion" in str(result.summary()) and result.regions.empty


def test_the_plot_draws_the_departure_and_shades_its_regions():
    x, y = curved(200, bend=3)
    result = Spline(y + 100 * x, x).test()
    (upper, lower), band = result.plot().axes, result.departure()
    null, curve = (line.get_ydata() for line in upper.lines)
    np.testing.assert_allclose(curve - null, band.estimate, atol=1e-9)
    np.testing.assert_allclose(lower.lines[0].get_ydata(), band.estimate)
    assert len(upper.patches) == len(lower.patches) == len(result.regions) > 0
    assert np.ptp(lower.get_ylim()) < 1.2 * (band.upper.max() - band.lower.min())


def test_long_names_and_dates_stay_readable():
    days = pd.Series(pd.date_range("2020-01-01", periods=200), name=LONG + " again")
    result = Spline(pd.Series(curved(200, bend=3)[1], name=LONG), days).test()
    figure = result.plot()
    figure.canvas.draw()
    title = figure.axes[0].title
    assert title.get_text().startswith(f"p = {result.pvalue:.2g} ")
    for text in (title, figure.axes[0].yaxis.label, figure.axes[1].xaxis.label):
        assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    ticks = [label.get_window_extent() for label in figure.axes[1].get_xticklabels()]
    assert len(ticks) > 2 and not any(a.overlaps(b) for a, b in itertools.pairwise(ticks))


def test_two_predictors_give_a_surface():
    model = npt.KernelRidge.from_formula("y ~ x + z", table())
    for result in (model.fit(), model.test()):
        surface, scale = result.plot().axes
        assert (surface.get_xlabel(), surface.get_ylabel()) == ("x", "z") and scale.get_ylabel()
    assert list(model.test().departure()) == ["x", "z", "estimate", "lower", "upper"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_in_jupyter_a_result_shows_its_summary_and_a_plot_appears_once():
    def shown(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [each["content"]["data"] for each in messages if "data" in each["content"]]

    with run_kernel() as client:
        shown("%matplotlib inline\nimport numpy as np, nptest_r as npt\nx = np.arange(50.0)")
        (bare,) = shown("result = npt.SmoothingSpline(np.sin(x**2), x).test()\nresult")
        assert "Conclusion" in bare["text/html"]
        for code in ("result.plot()", "figure = result.plot()", "figure"):
            assert ["image/png" in each for each in shown(code)] == [True], code


def test_the_text_is_what_statsmodels_makes_of_the_tables():
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + z + g", table())
    for summary in (model.test().summary(), model.fit().summary()):
        quick = str(summary)
        assert len(summary.tables) > 2 and str(summary) == quick
        summary.tables[1][0][1].data = "edited"
        assert "edited" in str(summary)
