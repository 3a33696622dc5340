"""Starting R leaves the Python process as it was."""

import os
import subprocess
import sys

from live import require

PROGRAM = """
import locale, signal
from nptest_r.r import _session

caught = []
signal.signal(signal.SIGINT, lambda *_: caught.append(1))
locale.setlocale(locale.LC_ALL, "C")
interface, scripts = _session._started()
assert locale.setlocale(locale.LC_ALL) == "C"
scripts["shout"] = interface.evalr("function(text) toupper(enc2native(text))")
assert _session.call("shout", text="k\\xf6ln \\u0436")[0] == "K\\xd6LN \\u0416"
assert locale.setlocale(locale.LC_ALL) == "C"
signal.raise_signal(signal.SIGINT)
assert caught == [1]
"""


def test_r_keeps_its_locale_and_python_its_own_and_its_handler():
    require("gss")
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
