"""Write stored_v2_curves.pickle: sums of curves, and results that report a fitted curve.

The layout is that of write_stored.py.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import nptest_r as npt

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from plain import answer  # noqa: E402

rng = np.random.default_rng(0)
d = pd.DataFrame({"x": 1 + rng.random(144), "w": rng.random(144), "id": np.arange(144) // 4})
d["g"] = np.array(list("abc"))[d.id % 3]
d["y"] = np.sin(6 * d.x) + 2 * d.w**2 + (d.g == "c") * d.x + 0.3 * rng.normal(size=144)
d["count"] = rng.poisson(np.exp(d.y / 2))
F, NEW = npt.SmoothingSpline.from_formula, "pd.DataFrame({'x': [1.2], 'w': [0.5], 'g': ['b']})"
EFFECT = "it.effect('x', [1.3, 1.8], reference=1.5).estimate"
OF_FIT = [f"it.predict({NEW})", "it.edf", "it.term_table.edf"]
OF_TEST = ["it.pvalue", "it.effect_size", "it.departure([1.3, 1.8]).estimate"]
by_level = F("y ~ s(x, by=g) + s(w)", d)
entries = {
    "sum": (F("y ~ s(x) + s(w, m=3) + g", d, groups="id").fit(), [*OF_FIT, "it.params", EFFECT]),
    "sum of counts": (F("count ~ s(x) + s(w)", d, family="poisson").fit(), [*OF_FIT, EFFECT]),
    "curve for each level": (by_level.fit(), OF_FIT),
    "test in a sum": (F("y ~ s(x) + s(w)", d).test(term="x"), [*OF_TEST, EFFECT]),
    "test of a level": (by_level.test("constant", term="x:g[b]"), OF_TEST),
    "comparison": (npt.compare_curves("y ~ x", d, "g", groups="id", reference="b"), OF_TEST),
    "linearity": (npt.linearity(smf.ols("y ~ x + np.log(x) + w", d).fit()), ["it.table", EFFECT]),
}
fixture = {
    name: (pickle.dumps(it, protocol=4), {question: answer(question, it) for question in questions})
    for name, (it, questions) in entries.items()
}
with (HERE / "stored_v2_curves.pickle").open("xb") as file:
    pickle.dump(fixture, file, protocol=4)
