"""Size and power of the design-based test, beside svyglm with a four-knot spline. The peer needs R's survey.

python benchmarks/surveys.py --replicates 1000
"""

import argparse
import subprocess
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import rankdata

import nptest_r as npt

HERE = Path(__file__).parent
BENDS = {
    "U": lambda u: 1.4 * np.cos(2 * np.pi * u),
    "wave": lambda u: 1.8 * np.sin(4 * np.pi * u),
    "bump": lambda u: 5.0 * np.exp(-(((u - 0.4) / 0.08) ** 2)),
    "plateau": lambda u: 20.0 * np.minimum(u, 0.3),
}


@dataclass(frozen=True)
class Survey:
    """Two units a stratum. A hidden third of the people has a higher y, and is oversampled at high x."""

    strata: int
    rows: int  # in a unit, on average
    family: str
    x: str = "even"  # or skewed, or clustered: half of its variance is between units
    weight_sd: float = 0.3  # of the log weights, beyond the oversampling
    domain: float = 1.0  # the share of the rows that is analysed

    def sample(self, seed, bend):
        rng = np.random.default_rng([seed, self.strata, self.rows])
        unit = np.arange(2 * self.strata).repeat(
            rng.poisson(2.5 * self.rows * rng.gamma(6, 1 / 6, 2 * self.strata)) + 5
        )
        n, (level, tilt, place, size) = unit.size, rng.normal(size=(4, 2 * self.strata))[:, unit]
        normal = (
            (rng.normal(size=n) + place) / 2**0.5 if self.x == "clustered" else rng.normal(size=n)
        )
        u = rankdata(normal) / n
        x, is_hidden = np.exp(0.7 * normal) / 3 if self.x == "skewed" else u, rng.random(n) < 0.3
        d = pd.DataFrame({"x": x, "z": rng.normal(size=n), "stratum": unit // 2, "unit": unit % 2})
        chance = np.where(is_hidden & (u > 0.6), 1.0, 0.25) * np.exp(
            -np.abs(rng.normal(0, 1.66 * self.weight_sd, n))
        )
        d["w"] = np.exp(self.weight_sd * size) / chance
        eta = 0.5 * x + 0.3 * d.z + (BENDS[bend](u) * 7 / (n * self.domain) ** 0.5 if bend else 0)
        extra = is_hidden - 0.3 + 0.25 * level + 0.5 * tilt * (u - 0.5)
        if self.family == "gaussian":
            d["y"] = 1.5 * eta + extra + rng.normal(size=n) * (0.6 + 0.8 * u)
        elif self.family == "poisson":
            d["y"] = rng.poisson(np.exp(eta + is_hidden - 0.3 + 0.25 * level))
        else:  # a latent normal's rank is uniform, so the population's logit is exactly linear
            uniform = rankdata(is_hidden + 0.3 * level + rng.normal(size=n)) / (n + 1)
            d["y"] = 1 * (uniform > 1 / (1 + np.exp(3 * eta - 2)))
        d["kept"] = rng.random(n) < self.domain
        return d[rng.random(n) < chance]


SURVEYS = [
    Survey(15, 40, "gaussian"),
    Survey(15, 100, "gaussian", "clustered"),
    Survey(15, 60, "gaussian", "skewed", 0.7),
    Survey(30, 25, "gaussian", "skewed"),
    Survey(60, 12, "gaussian", "clustered", 0.7),
    Survey(8, 80, "gaussian"),
    Survey(15, 100, "binomial"),
    Survey(30, 40, "binomial", "skewed", 0.7),
    Survey(45, 60, "binomial", "clustered", domain=0.3),
    Survey(20, 50, "poisson"),
    Survey(60, 20, "poisson", "skewed"),
]


def pvalue(survey, seed, bend):
    design = {"sampling_weights": "w", "strata": "stratum", "groups": "unit", "subset": "kept"}
    d = survey.sample(seed, bend)
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + z", d, family=survey.family, **design)
    return model.test(n_resamples=999).pvalue


def by_svyglm(survey, cases):
    """Every unit has rows in the domain, so filtering keeps the design."""
    samples = pd.concat(
        survey.sample(*case).query("kept").assign(sample=j) for j, case in enumerate(cases)
    )
    command = ["Rscript", HERE / "surveys.R", survey.family]
    return np.array(
        subprocess.check_output(command, input=samples.to_csv(index=False), text=True).split(),
        float,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options, rows = parser.parse_args(), []
    seeds = range(options.first_seed, options.first_seed + options.replicates)
    null, bent = [(seed, None) for seed in seeds], [(s, b) for s in seeds[::20] for b in BENDS]
    for survey in SURVEYS:
        row = {"design": " ".join(map(str, astuple(survey)))}
        for name, cases, peers in (("size", null, null[::4]), ("power", bent, bent)):
            ours = np.array(Parallel(-1)(delayed(pvalue)(survey, *case) for case in cases))
            row |= {
                name: np.mean(ours <= 0.05),
                f"svyglm_{name}": np.mean(by_svyglm(survey, peers) <= 0.05),
            }
            row |= {"size_at_0.005": np.mean(ours <= 0.005)} if name == "size" else {}
        print(
            *(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), sep="\t", flush=True
        )
        rows.append(row)
    pd.DataFrame(rows).to_csv(HERE / "results" / "surveys.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
