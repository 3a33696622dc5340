"""Textbook data sets from R and statsmodels: each conclusion and figure, beside the raw means.

python benchmarks/gallery.py     # needs R with MASS and nlme; the figures go to build/gallery
"""

import io
import subprocess
import textwrap
from pathlib import Path

import pandas as pd
import statsmodels.formula.api as smf
from matplotlib import pyplot
from statsmodels import datasets

import nptest_r as npt

FIGURES = Path(__file__).parents[1] / "build" / "gallery"
READ = """
data <- getExportedValue(commandArgs(TRUE)[1], commandArgs(TRUE)[2])
if (is.ts(data)) data <- setNames(data.frame(time(data), c(data)), c('year', commandArgs(TRUE)[2]))
write.csv(data, row.names = FALSE)
"""


def load(source):
    package, name = source.split("::")
    if package == "statsmodels":
        return getattr(datasets, name).load_pandas().data
    command = ["Rscript", "-e", READ.strip().replace("\n", "; "), package, name]
    return pd.read_csv(io.StringIO(subprocess.check_output(command, text=True)))


def tested(null="linear", **options):
    def analyse(data, y, x, others):
        return npt.SmoothingSpline.from_formula(f"{y} ~ s({x}){others}", data, **options).test(
            null, term=x
        )

    return analyse


def compared(by, **options):
    return lambda data, y, x, others: npt.compare_curves(
        f"{y} ~ s({x}){others}", data, by, **options
    )


def logit(data, y, x, others):
    return npt.linearity(smf.logit(f"{y} ~ {x}{others}", data).fit(disp=False))[x]


# The data, the response, x, the other terms, any groups to take the means in, and the analysis.
GALLERY = [
    ("statsmodels::nile", "volume", "year", "", None, tested()),
    ("statsmodels::engel", "foodexp", "income", "", None, tested()),
    ("statsmodels::anes96", "vote", "selfLR", " + age + income", None, logit),
    ("statsmodels::anes96", "TVnews", "age", "", None, tested()),
    ("statsmodels::randhie", "mdvis", "disea", " + lncoins", None, tested(family="poisson")),
    ("datasets::nhtemp", "nhtemp", "year", "", None, tested("constant", correlation="ar1")),
    ("datasets::LakeHuron", "LakeHuron", "year", "", None, tested("constant", correlation="ar1")),
    ("datasets::discoveries", "discoveries", "year", "", None, tested(family="poisson")),
    ("datasets::cars", "dist", "speed", "", None, tested()),
    ("datasets::faithful", "waiting", "eruptions", "", None, tested()),
    ("datasets::airquality", "Ozone", "Wind", " + s(Temp)", None, tested(family="gamma")),
    ("datasets::mtcars", "mpg", "hp", "", None, tested()),
    ("MASS::mcycle", "accel", "times", "", None, tested()),
    ("MASS::Boston", "medv", "lstat", "", None, tested()),
    ("MASS::GAGurine", "GAG", "Age", "", None, tested()),
    ("MASS::birthwt", "low", "lwt", " + smoke + ht", None, logit),
    ("MASS::Pima.tr", "type", "age", " + glu + bmi", None, tested("constant", family="binomial")),
    ("MASS::whiteside", "Gas", "Temp", "", "Insul", compared("Insul")),
    ("datasets::ChickWeight", "weight", "Time", "", "Diet", compared("Diet", groups="Chick")),
    ("nlme::BodyWeight", "weight", "Time", "", "Diet", compared("Diet", groups="Rat")),
    ("nlme::Orthodont", "distance", "age", "", "Sex", compared("Sex", groups="Subject")),
]


def raw_means(data, y, x, by):
    """In up to eight bins of x."""
    values = data[y] if pd.api.types.is_numeric_dtype(data[y]) else data[y] == data[y].max()
    bins = data[x] if data[x].nunique() <= 8 else pd.qcut(data[x], 8, duplicates="drop")
    places = data[x].groupby(bins, observed=True).transform("median")
    return values.groupby([data[by] if by else [y] * len(data), places]).mean().unstack()


def main():
    FIGURES.mkdir(parents=True, exist_ok=True)
    for number, (source, y, x, others, by, analyse) in enumerate(GALLERY, 1):
        data = load(source)
        result = analyse(data, y, x, others)
        print(f"{number}. {source}", textwrap.fill(result.to_dict()["conclusion"], 110), sep="\n")
        means = raw_means(data, y, x, by).rename_axis(index=None).rename(columns="{:.4g}".format)
        print(means.to_string(float_format="{:.3g}".format), end="\n\n")
        result.plot().savefig(FIGURES / f"{number:02}.png", dpi=80)
        pyplot.close()


if __name__ == "__main__":
    main()
