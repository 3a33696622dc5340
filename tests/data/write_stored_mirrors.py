"""Write stored_v2_mirrors.pickle: the mirrors' random effects, correlations, families and kernels.

Run it at the lower bounds. The layout is that of write_stored.py.
"""

import pickle
import sys
from pathlib import Path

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

fixture = {
    name: (pickle.dumps(it, protocol=4), {question: answer(question, it) for question in questions})
    for name, (it, questions) in entries.items()
}
with (HERE / "stored_v2_mirrors.pickle").open("xb") as file:
    pickle.dump(fixture, file, protocol=4)
