"""What is reported of a real curve: coverage and error beside mgcv, false U shapes, and the power to compare.

python benchmarks/curves.py effects       # needs R with mgcv, as does the next
python benchmarks/curves.py differences
python benchmarks/curves.py trends
python benchmarks/curves.py slopes
"""

import argparse
import io
import subprocess
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.signal import lfilter

import nptest_r as npt

HERE = Path(__file__).parent
SHARES = np.append(np.linspace(0.025, 0.975, 20), 0.5)  # of the rows; the last is the reference
CURVES = {
    "flat": lambda x: 0 * x,
    "U": lambda x: 6 * (x - 0.5) ** 2,
    "slight U": lambda x: 1.5 * (x - 0.5) ** 2 + x,
    "wave": lambda x: np.sin(2 * np.pi * x),
    "bump": lambda x: 1.5 * np.exp(-(((x - 0.35) / 0.1) ** 2)),
    "saturating": lambda x: 2 * (1 - np.exp(-6 * x)),
    "sigmoid": lambda x: 2 * expit(14 * (x - 0.5)),
    "line": lambda x: 1.5 * x,
    "step": lambda x: 8.0 * (x > 0.45),
    "plateau": lambda x: 10 * np.minimum(x, 0.3),
    "stairs": lambda x: 3.0 * np.floor(4 * x),
}


def expit(eta):
    return 1 / (1 + np.exp(-eta))


@dataclass(frozen=True)
class Setting:
    rows: int
    curve: str
    noise: str = "even"  # or rising, humped, heavy, series, subjects, or a family
    x: str = "uniform"  # or skewed, or beside: with a correlated, curved neighbour

    @property
    def family(self):
        return self.noise if self.noise in ("binomial", "poisson", "gamma") else "gaussian"

    @property
    def options(self):
        own = {"series": {"correlation": "ar1"}, "subjects": {"groups": "id"}}
        return {"family": self.family, **own.get(self.noise, {})}

    @property
    def formula(self):
        return "y ~ s(x)" + " + s(w)" * (self.x == "beside")

    def __str__(self):
        return f"{self.curve}, {self.rows} rows, {self.x} x, {self.noise}"

    def sample(self, seed, gap=None):
        """With a `gap`, the second of two arms has that curve added."""
        rng, n = np.random.default_rng([seed, self.rows, len(str(self))]), self.rows
        rows, noise = np.arange(n), rng.normal(size=n)
        d = pd.DataFrame({"x": rng.beta(1, 3.5, n) if self.x == "skewed" else rng.random(n)})
        if self.noise == "series":
            d["x"], noise = rows / (n - 1), 0.6 * lfilter([1], [1, -0.5], noise)
        if self.noise == "subjects":
            d["id"], d["x"] = rows // 10, rows % 10 / 9
            level, slope = rng.normal(size=(2, n))[:, d.id]
            noise = 0.7 * level + slope * d.x + 0.5 * noise
        eta = CURVES[self.curve](d.x)
        if gap:
            d["arm"] = rows // 10 % 2
            eta += d.arm * CURVES[gap](d.x)
        if self.x == "beside":
            d["w"] = 0.6 * d.x + 0.4 * rng.random(n)
            eta += np.sin(7 * d.w)
        sds = {"rising": 0.15 + 1.7 * d.x, "humped": 0.2 + 1.4 * np.sin(np.pi * d.x) ** 4}
        noise = rng.standard_t(4, n) / 2**0.5 if self.noise == "heavy" else noise
        responses = {
            "gaussian": lambda: eta + sds.get(self.noise, 1.0) * noise,
            "binomial": lambda: 1 * (rng.random(n) < expit(eta - eta.mean() - 0.5)),
            "poisson": lambda: rng.poisson(rng.gamma(5, np.exp(eta - eta.mean() + 1) / 5)),
            "gamma": lambda: rng.gamma(3, np.exp(eta)),
        }
        return d.assign(y=responses[self.family]())


EFFECTS = [
    Setting(200, "U"),
    Setting(200, "slight U"),
    Setting(50, "wave"),
    Setting(300, "bump"),
    Setting(200, "saturating", x="skewed"),
    Setting(200, "sigmoid", "heavy"),
    Setting(300, "wave", x="beside"),
    Setting(200, "wave", "rising"),
    Setting(200, "U", "humped"),
    Setting(200, "saturating", "rising", "skewed"),
    Setting(500, "U", "binomial"),
    Setting(500, "saturating", "binomial", "skewed"),
    Setting(200, "wave", "poisson"),
    Setting(150, "bump", "gamma"),
    Setting(200, "wave", "series"),
    Setting(300, "sigmoid", "subjects"),
]
DIFFERENCES = [
    (Setting(200, "wave"), "U"),
    (Setting(200, "U", x="skewed"), "line"),
    (Setting(200, "sigmoid", "rising"), "bump"),
    (Setting(800, "wave", "binomial"), "line"),
    (Setting(300, "U", "poisson"), "slight U"),
    (Setting(300, "sigmoid", "subjects"), "line"),
    (Setting(300, "line", "subjects"), "saturating"),
]
MONOTONE = [
    *(
        Setting(n, curve)
        for curve in ("flat", "step", "plateau", "stairs")
        for n in (40, 200, 1000)
    ),
    Setting(200, "step", "rising", "skewed"),
    Setting(200, "flat", "humped"),
    Setting(200, "plateau", "heavy"),
    Setting(300, "plateau", x="beside"),
    Setting(500, "plateau", "binomial"),
    Setting(200, "flat", "poisson"),
    *(
        Setting(n, c, kind)
        for n, kind in ((200, "series"), (300, "subjects"))
        for c in ("flat", "step")
    ),
    Setting(200, "U"),
    Setting(2000, "U"),
]


def each(function, replicates, *arguments):
    def quiet(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", npt.AccuracyWarning)
            warnings.simplefilter("ignore", npt.ExtrapolationWarning)
            return function(seed, *arguments)

    return pd.DataFrame(Parallel(-1)(delayed(quiet)(seed) for seed in range(replicates)))


def places(d):
    """Within the range that all the arms share."""
    ends = d.groupby(d.get("arm", 0 * d.x)).x.agg(["min", "max"])
    return d.x[d.x.between(ends["min"].max(), ends["max"].min())].quantile(SHARES).to_numpy()


def by_mgcv(setting, replicates, gap=None):
    """[sample, place, 2]: the estimate and its standard error."""
    parts = []
    for seed in range(replicates):
        d = setting.sample(seed, gap)
        at = d.iloc[[0] * SHARES.size].assign(x=places(d), at=1)
        parts += [d.assign(at=0, sample=seed), at.assign(sample=seed)]
    command = ["Rscript", HERE / "curves.R", setting.family, setting.noise]
    printed = subprocess.check_output(
        command, input=pd.concat(parts).to_csv(index=False), text=True
    )
    return np.loadtxt(io.StringIO(printed)).reshape(replicates, -1, 2)


def holds(limits, truth):
    limits = np.asarray(limits)
    return ((limits[:, -2] <= truth) & (truth <= limits[:, -1]))[:-1]


def widening(wide, narrow):
    return np.median(np.diff(np.asarray(wide)[:-1, -2:]) / np.diff(np.asarray(narrow)[:-1, -2:]))


def one_effect(seed, setting, peer):
    d, f = setting.sample(seed), CURVES[setting.curve]
    x, model = places(d), npt.SmoothingSpline.from_formula(setting.formula, d, **setting.options)
    truth, fit, drawn = f(x) - f(x[-1]), model.fit(), model.test(term="x", n_resamples=199)
    plain, wide = (fit.effect("x", x, reference=x[-1], simultaneous=s) for s in (False, True))
    own = drawn.effect(at=x, reference=x[-1])
    estimate, error = peer[seed].T
    row = {
        "fit_pointwise": holds(plain, truth).mean(),
        "test_pointwise": holds(own, truth).mean(),
        "mgcv_pointwise": np.mean(np.abs(estimate - truth)[:-1] <= 1.96 * error[:-1]),
        "width_over_mgcv": np.median((own.upper - own.lower)[:-1] / (3.92 * error[:-1])),
        "effect_band": holds(wide, truth).all(),
        "effect_widening": widening(wide, plain),
        "squared_error": np.var((own.estimate - truth)[:-1]),
        "mgcv_squared_error": np.var((estimate - truth)[:-1]),
    }
    if setting.x != "beside":
        linear = {} if setting.family == "gaussian" else {"which": "linear"}
        level = {"binomial": -f(d.x).mean() - 0.5, "poisson": 1 - f(d.x).mean(), "gamma": np.log(3)}
        truths = f(x) + level.get(setting.family, 0), (f(x + 1e-6) - f(x - 1e-6)) / 2e-6
        for derivative, name in enumerate(("curve", "slope")):
            found = fit.get_prediction(x, derivative=derivative, **linear)
            wide = found.conf_int(simultaneous=True)
            row[f"{name}_band"] = holds(wide, truths[derivative]).all()
            row[f"{name}_widening"] = widening(wide, found.conf_int())
    return row


def summarised(table):
    row = table.mean().to_dict() | table.filter(like="widening").median().to_dict()
    row["error_over_mgcv"] = (row.pop("squared_error") / row.pop("mgcv_squared_error")) ** 0.5
    return row


def effects(replicates):
    for setting in EFFECTS:
        table = each(one_effect, replicates, setting, by_mgcv(setting, replicates))
        yield {"design": str(setting), **summarised(table)}


def one_difference(seed, setting, gap, peer):
    d = setting.sample(seed, gap)
    x, result = places(d), npt.compare_curves("y ~ x", d, "arm", n_resamples=199, **setting.options)
    plain, wide = (result.departure(x, simultaneous=s).iloc[:, :4] for s in (False, True))
    truth, (estimate, error) = CURVES[gap](x), peer[seed].T
    return {
        "pointwise": holds(plain, truth).mean(),
        "mgcv_pointwise": np.mean(np.abs(estimate - truth) <= 1.96 * error),
        "band": holds(wide, truth).all(),
        "widening": widening(wide, plain),
        "bias": np.mean(plain.estimate - truth),
        "squared_error": np.mean((plain.estimate - truth) ** 2),
        "mgcv_squared_error": np.mean((estimate - truth) ** 2),
    }


def differences(replicates):
    for setting, gap in DIFFERENCES:
        table = each(one_difference, replicates, setting, gap, by_mgcv(setting, replicates, gap))
        yield {"design": f"{setting}; the gap is {gap}", **summarised(table)}


def one_trend(seed, setting):
    d = setting.sample(seed)
    model = npt.SmoothingSpline.from_formula(setting.formula, d, **setting.options)
    fit, test = (
        {*found.trends("x").sign} for found in (model.fit(), model.test(term="x", n_resamples=199))
    )
    return {"fit_both": len(fit) == 2, "test_both": len(test) == 2, "fit_falls": -1 in fit}


def trends(replicates):
    for setting in MONOTONE:
        yield {"design": str(setting), **each(one_trend, replicates, setting).mean()}


def one_comparison(seed, gap, level_sd):
    """With the same visits for all, a mixed model's test of the slopes is the t test of the subjects' own."""
    rng, t = np.random.default_rng([seed, 7]), np.append(np.arange(0, 21, 2), 21)
    arm = np.arange(30) % 2
    slopes = 6.5 + gap * arm + rng.normal(0, 2.5, 30)
    y = 40 + rng.normal(0, level_sd, (30, 1)) + np.outer(slopes, t) + rng.normal(0, 8, (30, 12))
    own = np.polyfit(t, y.T, 1)[0]
    d = {"y": y.ravel(), "t": np.tile(t, 30), "arm": arm.repeat(12), "id": np.arange(30).repeat(12)}
    equal, parallel = (
        npt.compare_curves("y ~ t", d, "arm", null, groups="id", n_resamples=1999)
        for null in ("equal", "parallel")
    )
    last = equal.departure([21], simultaneous=False).iloc[0]
    return {
        "equal": equal.reject,
        "parallel": parallel.reject,
        "mixed_model": stats.ttest_ind(own[arm == 0], own[arm == 1]).pvalue <= 0.05,
        "gap_at_21": last.estimate,
        "covered": last.lower <= 21 * gap <= last.upper,
    }


def slopes(replicates):
    for gap, level_sd in ((0, 0), (0, 10), (2.5, 10), (3.2, 10), (4, 0), (4, 10)):
        table = each(one_comparison, replicates, gap, level_sd)
        yield {"slope_gap": gap, "level_sd": level_sd, **table.mean()}


def main():
    studies = {study.__name__: study for study in (effects, differences, trends, slopes)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--replicates", type=int, default=200)
    options, rows = parser.parse_args(), []
    for row in studies[options.study](options.replicates):
        print(*(row if not rows else ()), end="\n" * (not rows))
        print(
            *(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), sep="\t", flush=True
        )
        rows.append(row)
    path = HERE / "results" / f"curves_{options.study}.csv"
    pd.DataFrame(rows).to_csv(path, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
