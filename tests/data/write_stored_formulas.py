"""Write stored_v1_formulas.pickle: results whose formulas the first release read its own way.

Run it with that release importable, at the lower bounds. The layout is that of write_stored.py.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nptest_r as npt

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from plain import answer  # noqa: E402

rng = np.random.default_rng(0)
d = pd.DataFrame({"x": np.linspace(1, 9, 40), "z": rng.normal(size=40), "w": rng.uniform(1, 3, 40)})
d["g"], d["y"] = np.resize(["a", "b"], 40), np.sin(d.x) + rng.normal(size=40) / 3
holed = d.assign(y=d.y.mask(d.index < 4))
F = npt.SmoothingSpline.from_formula
NEW = "pd.DataFrame({'x': [3.0, 7.0], 'z': [0.5, -1.0], 'w': [2.5, 1.2], 'g': ['b', 'a']})"

entries = {
    terms: (F(f"y ~ s(x) + {terms}", holed).fit(0.2), ["it.params", f"it.predict({NEW})"])
    for terms in ("{z*z}", "{z*w}", "z:I(w > 2)", "z %in% g", "center(z) + poly(w, 2)", "2:z")
}
nested = npt.assist.ssr("y ~ x + z %in% g", "cubic(x)", d, scale=True)
entries["ssr"] = nested, ["it.d", f"it.predict({NEW})"]
partial = npt.gss.ssanova("y ~ log(x)", holed, partial="z:I(w > 2) + center(w)")
entries["ssanova"] = partial, ["it.d", f"it.predict({NEW})"]
durations = npt.SmoothingSpline(d.y, pd.to_timedelta(d.x, "D")).fit(0.2)
entries["durations"] = durations, ["it.predict(pd.to_timedelta([3, 7], 'D'))"]
for null in ("~ 1/x", "~ x + {x*x}"):
    entries[null] = F("y ~ x", d).test(null), ["it.pvalue", "it.null_hypothesis"]

fixture = {
    name: (pickle.dumps(it, protocol=4), {question: answer(question, it) for question in questions})
    for name, (it, questions) in entries.items()
}
with (HERE / "stored_v1_formulas.pickle").open("xb") as file:
    pickle.dump(fixture, file, protocol=4)
