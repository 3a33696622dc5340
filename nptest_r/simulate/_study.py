"""A size and power study for any design, alternatives and procedures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from .._checks import fixed_seed, require_count, require_positive, require_probability
from .._errors import InputError
from .._input.columns import at_each, called_at, float_array
from .._input.distributions import can_draw, draw
from .._limits import batches
from .._models.family_plan import plan_test
from .._models.plan import split_options
from .._models.spline import SmoothingSpline
from .._parallel import run_tasks
from .._types import Array

_DESIGNS = 40


@dataclass(frozen=True)
class _Plan:
    alternatives: Mapping[Any, Callable[[Array], Any]]
    procedures: Mapping[Any, Any]
    design: Any
    noise: Any
    null: Any
    alpha: float

    def points(self, n: int, rng: np.random.Generator) -> Array:
        if self.design is None:
            return rng.random(n)
        if can_draw(self.design):
            return draw(self.design, n, rng)
        return float_array(self.design(rng, n) if callable(self.design) else self.design)

    def errors(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        if can_draw(self.noise):
            return draw(self.noise, (x.size, count), rng)
        if callable(self.noise):
            return np.column_stack([at_each(self.noise(rng, x), x, "noise") for _ in range(count)])
        return self.noise * rng.standard_normal((x.size, count))


def _block(plan: _Plan, n: int, count: int, entropy: int, number: int) -> Array:
    """[alternative, procedure, (rejections, sum of h)] over `count` replicates on one design."""
    seeds = np.random.SeedSequence(entropy, spawn_key=(n, number))
    rng = np.random.default_rng(seeds)
    x = plan.points(n, rng)
    means = np.column_stack([called_at(f, x, "an alternative") for f in plan.alternatives.values()])
    totals = np.zeros((means.shape[1], len(plan.procedures), 2))
    models: dict[str, SmoothingSpline] = {}
    for batch in batches(count, means.size):
        # Every alternative and procedure sees the same noise, which sharpens comparisons.
        noise = plan.errors(x, batch.stop - batch.start, rng)
        y = (means[:, :, None] + noise[:, None, :]).reshape(n, -1)
        seed = int(rng.integers(2**63))
        for place, (name, procedure) in enumerate(plan.procedures.items()):
            pvalues, h = _apply(procedure, plan, x, y, seed, models)
            if not ((pvalues >= 0) & (pvalues <= 1)).all():
                raise InputError(
                    f"The procedure {name!r} returned something that is not a p-value."
                )
            for column, values in enumerate((pvalues <= plan.alpha, h)):
                totals[:, place, column] += values.reshape(means.shape[1], -1).sum(axis=1)
    return totals


def _apply(
    procedure: Any, plan: _Plan, x: Array, y: Array, seed: int, models: dict[str, SmoothingSpline]
) -> tuple[Array, Array]:
    if callable(procedure):
        pvalues = np.array([procedure(x, column) for column in y.T], float)
        return pvalues, np.full(y.shape[1], np.nan)
    options = {"null": plan.null, "alpha": plan.alpha, "rng": seed, **procedure}
    null = options.pop("null")
    model_options, test_options = split_options(options)
    key = str({name: id(value) for name, value in model_options.items()})
    if key not in models:
        models[key] = SmoothingSpline(y[:, 0], x, **model_options)
    spec, settings = models[key]._spec, models[key]._settings(**test_options)
    outcome = plan_test(spec, null, settings).run(y[spec.used], polish=False)
    return outcome.pvalue, spec.smoother.bandwidth(outcome.at_best(outcome.lams))


def study(
    alternatives: Mapping[Any, Callable[[Array], Any]],
    procedures: Mapping[Any, Any] | None = None,
    nobs: int | Sequence[int] | None = None,
    *,
    design: Any = None,
    noise: Any = 1.0,
    null: Any = "linear",
    alpha: float = 0.05,
    replicates: int = 2000,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Estimate how often each procedure rejects under each alternative.

    Replicates come in up to 40 blocks. Each block draws one design and decomposes it once, and the
    standard errors allow for that.

    Parameters
    ----------
    alternatives : dict
        Names and mean functions of x. One that satisfies the null gives the size.
    procedures : dict, optional
        Names and either a dict of options for `SmoothingSpline` and its `test`, or a function of
        (x, y) that returns a p-value. By default the default test.
    nobs : int or list of int
        Not needed if `design` is an array.
    design : array_like, scipy.stats distribution or callable, optional
        Fixed x, their law, or ``design(rng, n)``. By default uniform on [0, 1].
    noise : float, scipy.stats distribution or callable
        The sd of Gaussian errors, their law, or ``noise(rng, x)``.
    null, alpha
        For every procedure that does not give its own null.
    replicates : int
    rng : int, Generator or None
        The result is the same for any `n_jobs`, on loky, threads or Dask.
    n_jobs : int, optional
    progress : bool
        Show a progress bar once the run has taken two seconds.

    Returns
    -------
    DataFrame
        Columns nobs, alternative, procedure, rejection_rate, std_error, replicates and mean_h.

    Examples
    --------
    >>> import nptest_r as npt
    >>> means = {"line": lambda x: x, "bend": lambda x: 6 * x**2}
    >>> table = npt.simulate.study(means, {"paper": {"h": "fs"}}, nobs=50)
    >>> table.rejection_rate.round(1).tolist()
    [0.1, 0.8]
    """
    procedures = {"default": {}} if procedures is None else procedures
    if (
        not isinstance(alternatives, Mapping)
        or not alternatives
        or not all(map(callable, alternatives.values()))
    ):
        raise InputError("alternatives must be a dict of names and functions of x.")
    listed = list(procedures.values()) if isinstance(procedures, Mapping) else []
    if not listed or not all(callable(each) or isinstance(each, Mapping) for each in listed):
        raise InputError(
            "procedures must be a dict of names and options, such as {'paper': {'h': 'fs'}}."
        )
    if np.ndim(design) == 1:
        if nobs not in (None, len(design)):
            raise InputError(f"design has {len(design)} values, so leave nobs out.")
        nobs = len(design)
    if not (callable(noise) or can_draw(noise)):
        require_positive("noise", noise)
    sizes = [require_count("nobs", n, 3) for n in np.ravel(np.array(nobs, dtype=object))]
    plan = _Plan(alternatives, procedures, design, noise, null, require_probability("alpha", alpha))
    blocks = batches(require_count("replicates", replicates), 1, ceil(replicates / _DESIGNS))
    counts, entropy = np.array([block.stop - block.start for block in blocks]), fixed_seed(rng)
    tasks = [(plan, n, int(count), entropy, j) for n in sizes for j, count in enumerate(counts)]
    totals = np.array(run_tasks(_block, tasks, len(tasks), n_jobs, progress))
    totals = totals.reshape(len(sizes), counts.size, -1, 2)
    rate = totals[..., 0].sum(axis=1) / replicates
    between = np.sum((totals[..., 0] - counts[:, None] * rate[:, None]) ** 2, axis=1)
    variance = np.maximum(
        between * counts.size / max(counts.size - 1, 1), replicates * rate * (1 - rate)
    )
    levels = [sizes, *(pd.Index(each, tupleize_cols=False) for each in (alternatives, procedures))]
    cells = pd.MultiIndex.from_product(levels, names=["nobs", "alternative", "procedure"])
    return cells.to_frame(index=False).assign(
        rejection_rate=rate.ravel(),
        std_error=np.sqrt(variance).ravel() / replicates,
        replicates=replicates,
        mean_h=totals[..., 1].sum(axis=1).ravel() / replicates,
    )
