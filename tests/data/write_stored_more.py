"""Write stored_v2_more.pickle: the mirrors' further features, and models with an absorbed factor.

Run it at the lower bounds. The layout is that of write_stored.py.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nptest_r as npt

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE.parent / folder) for folder in ("", "gss", "assist")]
from extras import CALLS  # noqa: E402
from plain import answer  # noqa: E402
from ssr_extras import fitted  # noqa: E402

entries = {
    f"gss {name}": (CALLS[name](), ["it.predict(se_fit=True)[:5]", "it.b", "it.nu", "it.zeta"])
    for name in ("random_by_arm", "nbinomial_sizes", "gamma", "ar1", "long", "plate", "ordinal_two")
}
for name in ("arma", "symmetry_two", "known", "binomial", "tp_product"):
    entries[f"ssr {name}"] = fitted(name), ["it.predict()[:5]", "it.cor_est", "it.score"]
known = CALLS["known"]()
entries["gss known"] = known, ["it.predict(se_fit=True)[:5]", "it.score"]

rng = np.random.default_rng(0)
d = pd.DataFrame({"x": rng.integers(0, 40, 5100), "g": np.arange(5100) % 70})
d["y"] = np.round(np.sin(d.x / 9) + d.g / 30 + rng.normal(size=5100), 1)
fit = npt.SmoothingSpline.from_formula("y ~ s(x) + C(g)", d).fit("gml")
new = "it.get_prediction(pd.DataFrame({'x': [3, 20], 'g': [0, 41]})).summary_frame()"
entries["absorbed factor"] = fit, [new, "it.params[:3]", "it.model.test('cubic').effect_size"]

fixture = {
    name: (pickle.dumps(it, protocol=4), {question: answer(question, it) for question in questions})
    for name, (it, questions) in entries.items()
}
with (HERE / "stored_v2_more.pickle").open("xb") as file:
    pickle.dump(fixture, file, protocol=4)
