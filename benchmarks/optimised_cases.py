"""Optimise each case as a user would, with the safeguards and without, and set the results beside the best policy.

usage: python benchmarks/optimised_cases.py [further flags of combsig optimise]

The cases are the four smaller ones, and cases/baltimore if it is there.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import SMALLER_CASES, measured, outside, print_machine, print_table


def checked(model, results):
    """What an independent checker says of the results, where the outside data has one."""
    if not (checker := outside("tools/check_equilibrium.py")).exists():
        return "not run"
    command = [sys.executable, checker, model, results, "--policy", "fixed", "--gap", "1e-4"]
    return "fails" if subprocess.run(command, capture_output=True, check=False).returncode else "holds"


def optimised(model, results, *flags):
    """The table of plans, and the summary of the search."""
    measured(sys.executable, "-m", "combsig", "optimise", model, "-o", results, "--no-maps", *flags, *sys.argv[1:])
    search = json.loads((results / "summary.json").read_text(encoding="utf-8"))["optimisation"]
    return pd.read_csv(results / "plans.csv", index_col="plan"), search


def row(case, results):
    model = outside("cases", case)
    plans, search = optimised(model, results)
    bare = optimised(model, results, "--no-safeguards")[0].loc["optimised"]
    policy = plans["total_time_h"].drop(["today", "optimised"]).idxmin()
    shown = {"own plan": plans.loc["today"], "best policy": plans.loc[policy], "default": plans.loc["optimised"]}
    shown["no safeguards"] = bare
    cells = {name: f"{plan['total_time_h']:,.0f} ({plan['without_headroom']:.0f})" for name, plan in shown.items()}
    outcome = {"plans tried": search["plans_tried"], "stopped": search["stopped"]}
    return {"case": case} | cells | outcome | {"check": checked(model, results) if case in SMALLER_CASES else "not run"}


if __name__ == "__main__":
    print_machine()
    cases = [*SMALLER_CASES, *["baltimore"] * outside("cases/baltimore").exists()]
    with tempfile.TemporaryDirectory() as scratch:
        print_table([row(case, Path(scratch, case)) for case in cases])
