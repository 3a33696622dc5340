"""Time nptest_r beside its R peers, and its growth from a million rows to ten million.

Both sides get the same data and thread count (--threads, by default 1). Every native call builds
its model afresh, so nothing is cached between repeats.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import nptest_r as npt

HERE = Path(__file__).parent
RESPONSES = 20_000


def sample(n):
    rng = np.random.default_rng(n)
    x, x2 = rng.random((2, n))
    return pd.DataFrame(
        {"x": x, "x2": x2, "y": np.sin(2 * np.pi * x) * (0.5 + x2) + rng.normal(size=n)}
    )


def spline(d, **options):
    return npt.SmoothingSpline(d.y, d.x, **options)


def screen_job(d):
    noise = np.random.default_rng(0).normal(size=(len(d), RESPONSES))
    Y = noise + np.outer(np.sin(2 * np.pi * d.x), np.arange(RESPONSES) % 10 == 0)
    return lambda d: npt.screen(Y, d.x, variance="assumed", progress=False)


# Name, rows, the native call, the peer, its repeats, and the ratio aimed at.
JOBS = [
    ("linearity test, h='fs'", 200, lambda d: spline(d).test(h="fs"), "gam", 41, 4),
    ("ladder, one variance", 200, lambda d: spline(d, variance="assumed").test(), "gam", 41, 1.5),
    ("ladder, one variance", 1000, lambda d: spline(d, variance="assumed").test(), "ssr", 7, 20),
    ("ladder, one variance", 10**6, lambda d: spline(d, variance="assumed").test(), "bam", 5, 12),
    ("GCV fit", 10**6, lambda d: spline(d).fit().fittedvalues, "smooth.spline", 3, 25),
    (
        "ssanova, one term",
        10**5,
        lambda d: npt.gss.ssanova("y ~ x", d).fittedvalues,
        "ssanova",
        3,
        30,
    ),
    (
        "ssanova, x * x2",
        5000,
        lambda d: npt.gss.ssanova("y ~ x * x2", d).fittedvalues,
        "tensor",
        3,
        3,
    ),
    ("screen, 20,000 responses", 100, screen_job(sample(100)), "gam", 41, 300),
]


def native_seconds(call, d, repeats):
    call(d)
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call(d)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def peer_seconds(peer, d, repeats, threads):
    if shutil.which("Rscript") is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        d.to_numpy().T.tofile(path)
        command = ["Rscript", HERE / "peers.R", peer, path, str(len(d)), str(repeats)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
        printed = subprocess.check_output(command, env=environment, text=True)
    return np.nan if "not run" in printed else float(printed)


def compare(threads):
    rows = []
    for name, n, call, peer, repeats, aim in JOBS:
        d = sample(n)
        ours = native_seconds(call, d, 5 if "screen" in name else max(repeats, 15))
        theirs = peer_seconds(peer, d, repeats, threads)
        if "screen" in name:
            peer, theirs = "gam loop (extrapolated)", theirs * RESPONSES
        rows.append((name, n, peer, ours, theirs, theirs / ours, aim))
    return pd.DataFrame(
        rows, columns=["job", "rows", "peer", "seconds", "peer_seconds", "ratio", "aim"]
    )


def scaling():
    rows = []
    for n in (10**6, 10**7):
        d = sample(n)
        for name, _, call, *_ in JOBS[3:5]:
            tracemalloc.start()
            call(d)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append((name, n, native_seconds(call, d, 3), peak / 1e6, peak / (16 * n)))
    return pd.DataFrame(rows, columns=["job", "rows", "seconds", "peak_mb", "peak_over_input"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    threads = parser.parse_args().threads
    with threadpool_limits(threads):
        for table in (compare(threads), scaling()):
            print(table.to_string(index=False, na_rep="not run", float_format="%.4g"))
