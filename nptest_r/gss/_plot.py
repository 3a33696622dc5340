"""A panel for each term of an ANOVA fit."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._report import plots
from .._types import Array, Axes, Figure
from ._terms import AnovaTerm, Margin

if TYPE_CHECKING:
    from ._fit import SsanovaFit

_Z = 1.96


def plot_terms(fit: "SsanovaFit", labels: list[str]) -> Figure:
    labels = [label for label in labels if label not in ("1", "offset")]
    if not labels:
        raise InputError("include must name a term other than the constant and the offset.")
    across = min(len(labels), 3)
    down = ceil(len(labels) / across)
    figure, axes = plots.panels(down, across, (1.0 + 3.6 * across, 3.5 * down))
    terms = {term.label: term for term in fit._model.terms}
    for ax, label in zip(axes, labels, strict=False):
        if label not in terms:
            _partial(ax, fit, label)
        elif len(terms[label].margins) == 1:
            _main_effect(ax, fit, terms[label])
        else:
            _interaction(ax, fit, terms[label])
    for ax in axes[len(labels) :]:
        ax.remove()
    return figure


def _grid(fit: "SsanovaFit", margin: Margin, count: int) -> Array:
    seen = fit._model.x[:, margin.column]
    if margin.levels:
        return np.arange(len(margin.levels))
    return np.linspace(seen.min(), seen.max(), count)


def _at(fit: "SsanovaFit", term: AnovaTerm, values: dict[Margin, Array]) -> tuple[Array, Array]:
    """The term and the half-width of its band. Margins not in `values` are at their upper quartile."""
    model, size = fit._model, next(iter(values.values())).size
    x = np.tile(np.quantile(model.x, 0.75, axis=0, method="nearest"), (size, 1))
    for margin, column in values.items():
        x[:, margin.column] = column.ravel()
    return _with_margin(fit, term.label, x, model.fixed(x))


def _with_margin(fit: "SsanovaFit", label: str, x: Array, fixed: Array) -> tuple[Array, Array]:
    return fit._part([label], x, fixed), _Z * fit._part([label], x, fixed, error=True)


def _partial_residuals(ax: Axes, fit: "SsanovaFit", label: str, x: Array) -> None:
    if fit._model.family == "gaussian":
        rows = plots.shown_rows(x.size)
        plots.points(ax, x[rows], (fit._part([label]) + fit._residuals)[rows], None)


def _draw(
    ax: Axes,
    margin: Margin,
    grid: Array,
    mean: Array,
    width: Array,
    colour: str,
    label: str | None = None,
) -> None:
    if margin.levels:
        ax.errorbar(
            grid, mean, width, fmt="o", color=colour, capsize=4, label=label and plots.plain(label)
        )
        ax.set_xticks(grid, [plots.plain(str(level)) for level in margin.levels])
    else:
        plots.band(ax, margin.shown(grid), mean, width, label, colour)


def _main_effect(ax: Axes, fit: "SsanovaFit", term: AnovaTerm) -> None:
    (margin,) = term.margins
    grid = _grid(fit, margin, 200)
    _partial_residuals(ax, fit, term.label, margin.shown(fit._model.x[:, margin.column]))
    _draw(ax, margin, grid, *_at(fit, term, {margin: grid}), plots.FIT_COLOUR)
    plots.finish(ax, margin.label, "effect", term.label)


def _partial(ax: Axes, fit: "SsanovaFit", label: str) -> None:
    model = fit._model
    values = model.partial_values[:, model.partial_names.index(label)]
    grid, x = np.linspace(values.min(), values.max(), 101), np.zeros((101, len(model.margins)))
    _partial_residuals(ax, fit, label, values)
    plots.band(ax, grid, *_with_margin(fit, label, x, model.fixed(x, grid[:, None])))
    plots.finish(ax, label, "effect", label)


def _interaction(ax: Axes, fit: "SsanovaFit", term: AnovaTerm) -> None:
    first, second, *held = sorted(term.margins, key=lambda margin: bool(margin.levels))
    across, up = _grid(fit, first, 60), _grid(fit, second, 60)
    pair = dict(zip((first, second), np.meshgrid(across, up), strict=True))
    mean, width = (values.reshape(up.size, across.size) for values in _at(fit, term, pair))
    title = term.label + (", a slice" if held else "")
    if second.levels:
        for j, level in enumerate(second.levels):
            label = f"{second.label} = {level}"
            _draw(ax, first, across, mean[j], width[j], f"C{j}", label)
        ax.autoscale(axis="y")
        plots.finish(ax, first.label, "effect", title)
        return
    rows = fit._model.x[plots.shown_rows(fit.nobs)]
    seen = [margin.shown(rows[:, margin.column]) for margin in (first, second)]
    plots.surface(ax, first.shown(across), second.shown(up), mean, seen, "effect", signed=True)
    plots.finish(ax, first.label, second.label, title)
