"""How often the mirrors choose the fit that live R chooses.

R draws the basis rows and both sides search for themselves. They agree if the fits are within a
tenth of R's standard error at every row. To study another model, add a function to KINDS.
"""

import argparse
import hashlib
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import nptest_r as npt

HERE = Path(__file__).parent
TOLERANCE = 0.1  # standard errors
LEAST_ERROR = 1e-6  # of the fit's range: R's standard errors can be zero where it interpolates
PATIENCE = 30  # seconds
SHAPES = {
    "one": "a",
    "additive": "a + b + c",
    "tensor": "a * b",
    "factor": "a * g",
    "mixed": "a * h + b",
}


@dataclass(frozen=True)
class Problem:
    """`options` are spelled for R by `in_r`, unless `r_options` has their R text."""

    function: str
    formula: str
    data: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)
    r_options: dict[str, str] = field(default_factory=dict)
    converged: bool = False  # see agreement.R

    @property
    def in_r(self) -> str:
        spelled = {
            name: str(value).upper() if isinstance(value, bool) else repr(value)
            for name, value in self.options.items()
        } | self.r_options
        named = "".join(f", {name.replace('_', '.')}={text}" for name, text in spelled.items())
        call = f"{self.function}({self.formula}, data=d{named})"
        return f"converged({call})" if self.converged else call

    def changed(self, data: pd.DataFrame, name: str, value: Any, in_r: str) -> "Problem":
        options, r_options = self.options | {name: value}, self.r_options | {name: in_r}
        return Problem(self.function, self.formula, data, options, r_options)

    def fit(self, **more: Any) -> Any:
        function = getattr(npt.assist if self.function == "ssr" else npt.gss, self.function)
        return function(self.formula, data=self.data, **self.options, **more)


def draw_x(rng: np.random.Generator, n: int) -> np.ndarray:
    """Even, skewed, tied or in two clumps; on [0, 1]."""
    x = [
        rng.random(n),
        rng.random(n),
        rng.lognormal(size=n),
        rng.permutation(n) % 8.0,
        rng.normal(6 * (rng.random(n) < 0.4), 1),
    ][rng.integers(5)]
    return (x - x.min()) / np.ptp(x)


def draw_design(
    rng: np.random.Generator, shape: str, sizes: tuple[int, ...]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The variables, with weights w, and a truth in which any term may be absent or a line."""
    n = int(rng.choice(sizes))
    d = pd.DataFrame({name: draw_x(rng, n) for name in "abc"})
    g, h = rng.permutation(n) % 3, rng.permutation(n) % 2
    d = d.assign(g=np.array(list("pqr"))[g], h=np.array(list("st"))[h], w=rng.uniform(0.3, 2, n))
    further = {
        "one": [],
        "additive": [np.cos(4 * d.b), d.c],
        "tensor": [d.b**2, 2 * np.sin(3 * d.a) * (d.b - 0.5)],
        "factor": [g / 2, (g - 1) * np.cos(4 * d.a)],
        "mixed": [np.cos(4 * d.b), h * d.a**2],
    }[shape]
    parts = [np.sin(rng.uniform(2, 10) * d.a), *further]
    return d, np.asarray(sum(rng.choice([0, 0.5, 1, 1]) * part for part in parts))


def maybe_weights(rng: np.random.Generator, text: str = "w") -> tuple[dict, dict]:
    return ({"weights": "w"}, {"weights": text}) if rng.random() < 0.35 else ({}, {})


def gaussian(function: str, sizes: tuple[int, ...], rng: np.random.Generator) -> Problem:
    shape = str(rng.choice(list(SHAPES)))
    d, truth = draw_design(rng, shape, sizes)
    sd, unit = rng.choice([0.1, 0.3, 1.0]), rng.choice([0.1, 1, 1, 100])
    options, in_r = maybe_weights(rng)
    d["y"] = unit * (truth + sd * rng.normal(size=len(d)) / np.sqrt(d.w if options else 1))
    options["method"] = str(rng.choice(list("vvvmu")))
    if options["method"] == "u":
        options["varht"] = float(unit * sd) ** 2
    if function == "ssanova" and rng.random() < 0.1:
        options["skip_iter"] = True
    return Problem(function, f"y ~ {SHAPES[shape]}", d, options, in_r)


def ssr(rng: np.random.Generator) -> Problem:
    names = "abc"[: rng.integers(1, 4)]
    d, truth = draw_design(rng, "one" if names == "a" else "additive", (25, 50, 100))
    d["y"] = truth + rng.choice([0.1, 0.3, 1.0]) * rng.normal(size=len(d))
    options, in_r = maybe_weights(rng, "d$w")
    rk = f"list({', '.join(f'cubic({name})' for name in names)})"
    options |= {"rk": rk, "spar": str(rng.choice(list("vvm")))}
    return Problem("ssr", f"y ~ {' + '.join(names)}", d, options, in_r | {"rk": rk})


def counts(law: str, rng: np.random.Generator) -> Problem:
    shape = str(rng.choice(list(SHAPES)))
    d, truth = draw_design(rng, shape, (100, 200, 400) if law == "binary" else (30, 60, 150))
    if law == "binary":
        d["y"] = rng.binomial(1, expit(1.5 * truth - 0.5))
    elif law == "trials":
        trials = rng.integers(2, 15, len(d))
        d["y"] = rng.binomial(trials, expit(truth - 0.5))
        d["failures"] = trials - d.y
    else:
        mean, size = np.exp(rng.uniform(0.5, 2.5) + truth), rng.choice([3, 20])
        d["y"] = rng.poisson(mean * (1 if law == "poisson" else rng.gamma(size, 1 / size, len(d))))
    options, in_r = maybe_weights(rng)
    options["family"] = "binomial" if law in ("binary", "trials") else "poisson"
    response = "cbind(y, failures)" if law == "trials" else "y"
    return Problem("gssanova", f"{response} ~ {SHAPES[shape]}", d, options, in_r)


def with_subjects(rng: np.random.Generator) -> Problem:
    problem = (partial(gaussian, "ssanova", (60, 120)), partial(counts, "poisson"))[
        rng.integers(2)
    ](rng)
    d, subjects = problem.data, int(rng.choice([6, 15]))
    who = rng.permutation(len(d)) % subjects
    effects = rng.normal(0, rng.choice([0.2, 0.6]), subjects)[who]
    y = (
        d.y + d.y.std() * effects
        if problem.function == "ssanova"
        else rng.poisson((d.y + 1) * np.exp(effects))
    )
    return problem.changed(d.assign(y=y, id=[f"s{k}" for k in who]), "random", "~1|id", "~1|id")


def dispersed(family: str, rng: np.random.Generator) -> Problem:
    shape = str(rng.choice(list(SHAPES)))
    d, truth = draw_design(rng, shape, (60, 150))
    size = rng.choice([2, 6])
    mean = np.exp(rng.uniform(1, 2.5) + truth) * rng.gamma(size, 1 / size, len(d))
    d["y"] = mean if family == "Gamma" else rng.poisson(mean)
    return Problem("gssanova", f"y ~ {SHAPES[shape]}", d, {"family": family})


def series(rng: np.random.Generator, names: str) -> pd.DataFrame:
    """Errors that follow the order of the rows, and an effect for each of ten subjects."""
    d, truth = draw_design(rng, "one" if names == "a" else "additive", (50, 100))
    errors = lfilter([1, rng.choice([0, 0.4])], [1, -rng.choice([0, 0.5])], rng.normal(size=len(d)))
    who = rng.permutation(len(d)) % 10
    errors += rng.choice([0, 0.7]) * rng.normal(size=10)[who]
    return d.assign(y=truth + rng.choice([0.2, 0.5]) * errors, id=[f"s{k}" for k in who])


def ssanova9(rng: np.random.Generator) -> Problem:
    names = "abc"[: rng.integers(1, 3)]
    cov, in_r = [
        (("arma", (1, 0)), "list('arma', c(1, 0))"),
        (("arma", (1, 1)), "list('arma', c(1, 1))"),
        (("long", "id"), "list('long', d$id)"),
    ][rng.integers(3)]
    options = {"cov": cov, "method": str(rng.choice(list("vm")))}
    return Problem(
        "ssanova9", f"y ~ {' + '.join(names)}", series(rng, names), options, {"cov": in_r}
    )


def ssr_correlated(rng: np.random.Generator) -> Problem:
    text = str(rng.choice(["corAR1()", "corARMA(p=1, q=1)", "corCompSymm(form=~1|id)"]))
    options = {"rk": "cubic(a)", "correlation": text}
    return Problem("ssr", "y ~ a", series(rng, "a"), options | {"spar": "m"}, options)


def ssr_counts(rng: np.random.Generator) -> Problem:
    family = str(rng.choice(["binary", "binomial", "poisson"]))
    d, truth = draw_design(rng, "one", (100,) if family == "binary" else (40, 80))
    trials = 1 if family == "binary" else rng.integers(2, 15, len(d))
    d["y"] = (
        rng.poisson(np.exp(1 + truth))
        if family == "poisson"
        else rng.binomial(trials, expit(truth))
    )
    response = "cbind(y, failures)" if family == "binomial" else "y"
    options = {"rk": "cubic(a)", "family": family, "spar": str(rng.choice(list("uum")))}
    return Problem(
        "ssr", f"{response} ~ a", d.assign(failures=trials - d.y), options, {"rk": "cubic(a)"}
    )


def plates(rng: np.random.Generator) -> Problem:
    d, truth = draw_design(rng, "tensor", (40, 80))
    d["y"] = truth + rng.choice([0.1, 0.3, 1.0]) * rng.normal(size=len(d))
    if (function := str(rng.choice(["ssanova", "ssanova0", "ssr"]))) == "ssr":
        return Problem("ssr", "y ~ a + b", d, *[{"rk": "tp(list(a, b))"}] * 2)
    return Problem(function, f"y ~ cbind(a, b){rng.choice(['', ' + c'])}", d)


KINDS: dict[str, Callable[[np.random.Generator], Problem]] = {
    "ssanova": partial(gaussian, "ssanova", (60, 120, 300)),
    "ssanova, small n": partial(gaussian, "ssanova", (20, 30, 40)),
    "ssanova0": partial(gaussian, "ssanova0", (25, 50, 100)),
    "ssr": ssr,
    "binary": partial(counts, "binary"),
    "binomial": partial(counts, "trials"),
    "Poisson": partial(counts, "poisson"),
    "overdispersed": partial(counts, "overdispersed"),
    "random effects": with_subjects,
    "nbinomial": partial(dispersed, "nbinomial"),
    "Gamma": partial(dispersed, "Gamma"),
    "ssanova9": ssanova9,
    "ssr, correlated": ssr_correlated,
    "ssr, counts": ssr_counts,
    "thin plate": plates,
}


STUDIED = [*KINDS, "nbinomial, R converged", "Gamma, R converged"]


def problem_of(kind: str, seed: int) -> Problem:
    """A new kind leaves the others' problems as they were."""
    plain = kind.removesuffix(", R converged")
    problem = KINDS[plain](np.random.default_rng([seed, *plain.encode()]))
    return replace(problem, converged=plain != kind)


def r_fit(problem: Problem, seed: int, cache: Path) -> pd.DataFrame | None:
    """From a process of its own, since gss can crash or hang. None if R gave no fit."""
    text, script = problem.data.to_csv(index=False), HERE / "agreement.R"
    key = hashlib.sha256(f"{problem.in_r}{seed}{text}{script.read_text()}".encode()).hexdigest()[
        :20
    ]
    data, answer, log = (cache / f"{key}.{ending}" for ending in ("in", "out", "log"))
    if not log.exists():
        data.write_text(text)
        command = ["Rscript", script, data, problem.in_r, str(seed), answer]
        try:
            log.write_bytes(subprocess.run(command, capture_output=True, timeout=PATIENCE).stderr)
        except subprocess.TimeoutExpired:
            log.write_text("no answer in time")
    return pd.read_csv(answer) if answer.exists() else None


def basis_of(theirs: pd.DataFrame) -> dict[str, Any]:
    rows = theirs.place_in_basis.dropna().sort_values().index.to_numpy()
    return {"id_basis": rows} if rows.size else {}


def flagged(fit: Any) -> bool | None:
    try:
        return npt.r.cross_check(fit).fits_differ
    except npt.r.RError:
        return None


def compare(kind: str, seed: int, options: argparse.Namespace) -> dict[str, Any]:
    problem = problem_of(kind, seed)
    row = {"kind": kind, "seed": seed, "n": len(problem.data), "call": problem.in_r}
    if (theirs := r_fit(problem, seed, options.cache)) is None:
        return row
    errors = np.maximum(theirs.se, LEAST_ERROR * np.ptp(theirs.fit))
    fit = problem.fit(**basis_of(theirs))
    curve = fit.predict(pstd=False).fit if problem.function == "ssr" else fit.predict()
    row["gap"] = np.max(np.abs(curve - theirs.fit) / errors)
    # Each cross-check starts R again, so of the fits that agree only a fifth get one.
    wanted = row["gap"] > TOLERANCE or seed % 5 == 0
    if wanted and not (options.no_cross_check or problem.converged):
        row["flagged"] = flagged(fit)
    return row


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    differs, raised = rows.gap > TOLERANCE, rows.flagged.eq(True)
    tally = pd.DataFrame(
        {
            "R fitted": rows.gap.notna(),
            "R failed": rows.gap.isna(),
            "agree": rows.gap <= TOLERANCE,
            "differ, flagged": differs & raised,
            "differ, not flagged": differs & ~raised,
            "agree, checked": ~differs & rows.flagged.notna(),
            "agree, flagged": ~differs & raised,
        }
    )
    by_kind = tally.groupby(rows.kind, sort=False).sum()
    return pd.concat([by_kind, by_kind.sum().to_frame("all").T])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=STUDIED, default=STUDIED)
    parser.add_argument("--first-seed", type=int, default=5000, help="develop on lower ones")
    parser.add_argument("--seeds", type=int, default=25, help="problems of each kind")
    parser.add_argument("--no-cross-check", action="store_true")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "agreement")
    parser.add_argument("--output", type=Path, default=HERE / "results" / "agreement.csv")
    options = parser.parse_args()
    options.cache.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", npt.AccuracyWarning)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    rows = pd.DataFrame(
        [compare(kind, seed, options) for kind in options.kinds for seed in seeds],
        columns=["kind", "seed", "n", "call", "gap", "flagged"],
    )
    if options.output.exists():
        kept = pd.read_csv(options.output)
        rows = pd.concat([kept[~kept.kind.isin(options.kinds)], rows], ignore_index=True)
    rows.to_csv(options.output, index=False, float_format="%.3g")
    print(summary(rows).to_string())
    print(rows[rows.gap > TOLERANCE].iloc[:, :6].to_string(index=False))


if __name__ == "__main__":
    main()
