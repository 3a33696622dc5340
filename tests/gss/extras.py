"""The Python side of each call in r_scripts/make_gss_extras.R."""

import numpy as np
import pandas as pd
from records import FOLDER

from nptest_r.gss import gssanova, ssanova, ssanova0, ssanova9

D = pd.read_csv(FOLDER / "extras.csv")
D = D.assign(
    o=pd.Categorical(D.o, ordered=True),
    half=pd.Categorical(D.b > 0.5, ordered=True),
    unused=pd.Categorical(D.site, range(6)),
    place=list(D[["a", "b"]].to_numpy()),
)
KNOWN = 0.5 ** np.abs(np.subtract.outer(np.arange(120), np.arange(120))) * np.outer(D.w, D.w)
ON = {"data": D, "id_basis": range(1, 120, 4)}

CALLS = {
    "random": lambda: ssanova("y ~ x", random="~1|id", **ON),
    "random_gml": lambda: ssanova("y ~ x + a", random="~1|id", method="m", weights="w", **ON),
    "random_by_arm": lambda: ssanova("y ~ x + a", random="~arm|id", method="u", varht=0.2, **ON),
    "random_crossed": lambda: ssanova("y ~ x", random="~1|id + 1|site", **ON),
    "random_poisson": lambda: gssanova("count ~ x", "poisson", random="~1|id", **ON),
    "random_binomial": lambda: gssanova(
        "share ~ x + a", "binomial", weights="size", random="~1|id", **ON
    ),
    "proportions": lambda: gssanova("share ~ x", "binomial", weights="size", **ON),
    "nbinomial": lambda: gssanova("spread ~ x + a", "nbinomial", offset="b / 4", **ON),
    "nbinomial_sizes": lambda: gssanova("cbind(spread, size) ~ x", "nbinomial", weights="w", **ON),
    "gamma": lambda: gssanova("time ~ x + a", "Gamma", weights="w", **ON),
    "ar1": lambda: ssanova9("series ~ x", cov=("arma", (1, 0)), **ON),
    "arma": lambda: ssanova9("series ~ x + a", cov=("arma", (2, 1)), method="m", **ON),
    "ma": lambda: ssanova9("series ~ x", cov=("arma", (0, 2)), method="u", varht=0.16, **ON),
    "long": lambda: ssanova9("y ~ x + a", cov=("long", "id"), **ON),
    "known": lambda: ssanova9("series ~ x", cov=("known", KNOWN), **ON),
    "plate_line": lambda: ssanova("z ~ x", type={"x": ("tp", 3)}, **ON),
    "plate": lambda: ssanova("z ~ x * place", **ON),
    "plate_whole": lambda: ssanova0("z ~ cbind(a, b)", D, method="m"),
    "ordinal": lambda: ssanova("z ~ x * o", **ON),
    "ordinal_two": lambda: ssanova0("z ~ x * half", D),
    "unused_level": lambda: ssanova("y ~ x * unused", **ON),
}
