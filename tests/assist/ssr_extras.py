"""The Python side of each call in r_scripts/make_ssr_extras.R."""

from functools import cache

import numpy as np
import pandas as pd
from records import FOLDER

from nptest_r.assist import ssr

D = pd.read_csv(FOLDER / "ssr_extras.csv")
KNOWN = 0.5 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60))) * np.outer(1 + D.a, 1 + D.a)
NEW = pd.DataFrame(
    {
        "x": [0.1, 0.3, 0.5, 0.8],
        "a": [0.2, 0.9, 0.5, 0.4],
        "b": [0.7, 0.1, 0.3, 0.6],
        "g": list("rpqp"),
    }
)
_TWO, _HITS = "list(cubic(x), cubic(a))", "cbind(hits, size - hits)"
_PLATE_BY_B = ["tp(list(x, a))", "cubic(b)", "rk.prod(tp.linear(list(x, a)), cubic(b))"]
_BY_LEVEL = "rk.prod(kron(x - 0.5), shrink1(g)), rk.prod(cubic(x), shrink1(g))"


def _under(correlation):
    return {"correlation": correlation, "spar": "m"}


CALLS = {
    "ar1": ("series ~ x", "cubic(x)", _under("corAR1()")),
    "ar1_groups": ("y ~ x + g", "cubic(x)", _under("corAR1(form = ~1 | id)")),
    "ar1_gaps": ("series ~ x", "cubic(x)", _under("corAR1(0.3, form=~t)")),
    "ar1_nested": ("series ~ x", "cubic(x)", _under("corAR1(form=~t|g)")),
    "arma": ("series ~ x", "cubic(x)", _under("corARMA(p=1, q=1)")),
    "arma_fixed": ("series ~ x", "cubic(x)", _under("corARMA(c(.5, -.2, .4, .3), ~t, p=2, q=2, fixed=TRUE)")),
    "symmetry": ("y ~ x + g", "cubic(x)", _under("corCompSymm(form=~1|id)")),
    "symmetry_two": ("y ~ x", "list(cubic(floor(10*x)/10), shrink1(g))", _under("corCompSymm(form=~1|id)")),
    "known": ("series ~ x", "cubic(x)", {"weights": KNOWN}),
    "binary": ("hit ~ x", "cubic(x)", {"family": "binary", "spar": "u"}),
    "binomial": (f"{_HITS} ~ x", "cubic(x)", {"family": "binomial", "spar": "m"}),
    "binomial_two": (f"{_HITS} ~ x + a", _TWO, {"family": "binomial", "spar": "u"}),
    "poisson": ("count ~ x", "cubic(x)", {"family": "poisson"}),
    "poisson_rare": ("rare ~ x", "cubic(x)", {"family": "poisson", "spar": "u", "varht": 1.2}),
    "poisson_two": ("count ~ x + a", _TWO, {"family": "poisson"}),
    "tp_line": ("series ~ x + I(x^2)", "tp(x, order=3)", {"spar": "m"}),
    "tp_plane": ("z ~ x + a", "tp(list(x, a))", {"subset": "b > 0.1"}),
    "tp_product": ("z ~ x + a", _PLATE_BY_B, {}),
    "tp_matrix": ("z ~ x + a", ["tp(cbind(x, a))", "rk.prod(tp.linear(cbind(x, a)), cubic(b))"], {}),
    "pseudo": ("z ~ x + a + b", "list(tp.pseudo(cbind(x, a)), tp.pseudo(b))", {}),
    "shrink": ("y ~ x - 1", "list(cubic(x), shrink0(g))", {}),
    "product": ("y ~ x", f"list(cubic(x), shrink1(g), {_BY_LEVEL})", {}),
    "kron": ("z ~ x", "list(cubic(x), kron(list(sin(4*b), a)))", {}),
}  # fmt: skip


@cache
def fitted(name):
    formula, rk, options = CALLS[name]
    return ssr(formula, rk, D, **options)
