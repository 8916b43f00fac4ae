"""Optimise the four smaller cases for total time alone, as a user would, and set the result beside the policies.

usage: python benchmarks/optimised_cases.py [further flags of combsig optimise]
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
    command = [sys.executable, checker, model, results, "--policy", "fixed", "--gap", "1e-6"]
    return "fails" if subprocess.run(command, capture_output=True, check=False).returncode else "holds"


def optimised(case, results):
    model, flags = outside("cases", case), ["--no-safeguards", "--gap", "1e-6", *sys.argv[1:]]
    _, seconds, _ = measured(sys.executable, "-m", "combsig", "optimise", model, "-o", results, *flags)
    plans = pd.read_csv(results / "plans.csv")
    search = json.loads((results / "summary.json").read_text(encoding="utf-8"))["optimisation"]
    row = {"case": case} | {f"{plan.plan}, h": f"{plan.total_time_h:,.0f}" for plan in plans.itertuples()}
    outcome = {"plans tried": search["plans_tried"], "stopped": search["stopped"], "whole command, s": f"{seconds:.0f}"}
    return row | outcome | {"check": checked(model, results)}


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table([optimised(case, Path(scratch, case)) for case in SMALLER_CASES])
