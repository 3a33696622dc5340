"""Rerun Tables 1 and 2 of the paper and write results/paper_tables.csv."""

import time
from pathlib import Path

import nptest_r as npt

if __name__ == "__main__":
    started = time.perf_counter()
    table = npt.simulate.paper_tables(n_jobs=-1)
    table.round(4).to_csv(Path(__file__).parent / "results" / "paper_tables.csv", index=False)
    for number, rows in table.groupby("table"):
        wide = rows.pivot(
            index=["nobs", "c"], columns=["procedure", "h_rule"], values="rejection_rate"
        )
        print(f"Table {number}", wide.round(3).to_string(), sep="\n")
    print(f"{time.perf_counter() - started:.0f} seconds")
