"""Run the code in the README and the vignettes, and check it against the output they show.

With --write, store the new output and figures instead. A fence's first line may add
`figure=PATH`, to save the block's plot, and `needs=PACKAGE`, to skip the block where that R
package is missing. Without gss the run fails if NPTEST_R_REQUIRE_R is set.
"""

import argparse
import contextlib
import io
import math
import os
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot

import nptest_r as npt

HERE = Path(__file__).resolve().parent
BLOCK = re.compile(
    r"^```(?P<language>python|r)(?P<options>(?: [^\n]*)?)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def run_r(code):
    from rpy2 import robjects

    session = robjects.r(
        "function(code) capture.output(source(exprs = parse(text = code), print.eval = TRUE))"
    )
    return "\n".join(session(code))


def run_python(code, scope):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, scope)
    return printed.getvalue()


def agrees(shown, printed):
    """The same words, and numbers that differ by no more than another machine's rounding."""
    words = [NUMBER.sub("#", text).split() for text in (shown, printed)]
    numbers = [map(float, NUMBER.findall(text)) for text in (shown, printed)]
    return words[0] == words[1] and all(
        math.isclose(old, new, rel_tol=0.02, abs_tol=2e-4)
        for old, new in zip(*numbers, strict=True)
    )


def execute(page, write, status):
    scope, stale = {"__file__": str(page)}, []

    def refreshed(block):
        options = dict(option.split("=") for option in block["options"].split())
        needs = options.get("needs")
        if needs and not getattr(status, needs):
            if needs == "gss" and os.environ.get("NPTEST_R_REQUIRE_R"):
                sys.exit(f"{page.name} needs gss:\n{status}")
            return block[0]
        printed = (
            run_r(block["code"]) if block["language"] == "r" else run_python(block["code"], scope)
        )
        printed = "\n".join(line.rstrip() for line in printed.strip("\n").splitlines())
        if "figure" in options:
            figure = pyplot.gcf()
            figure.savefig(page.parent / options["figure"] if write else io.BytesIO(), dpi=90)
            pyplot.close(figure)
        if not agrees(block["shown"] or "", printed):
            stale.append(f"{page.name} shows\n{block['shown']}\nbut the code prints\n{printed}")
        source = f"```{block['language']}{block['options']}\n{block['code']}```\n"
        return source + (f"\n```text\n{printed}\n```\n" if printed else "")

    text = BLOCK.sub(refreshed, page.read_text(encoding="utf-8"))
    if write:
        page.write_text(text, encoding="utf-8")
    return [] if write else stale


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    matplotlib.use("Agg")
    pages = [HERE.parent / "README.md", *sorted(HERE.glob("*.md"))]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        status = npt.r.status()
        stale = [message for page in pages for message in execute(page, write, status)]
        os.chdir(HERE)
    sys.exit("\n\n".join(stale) if stale else print(f"{len(pages)} pages ran"))
