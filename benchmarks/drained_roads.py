"""How often the warning of drained main roads is right, and what it costs. Give it model folders or examples' names.

The judge is a whole run under the model's own plan, from an empty network, which shares nothing with the warning's
few iterations. It bears a road out if the road carries at least 200 veh/h there, and twice as much
as under the policy.
"""

import sys
import time
from pathlib import Path

from common import print_table

import combsig
from combsig.options import solve_options
from combsig.solver.solve import solve
from combsig.study.drained import drained_approaches, held_briefly


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def measure(model, policy, judge):
    result, run_s = timed(solve, model, solve_options(policy=policy, threads=1))
    held, check_s = timed(held_briefly, result)
    named, judged = drained_approaches(result, held), set(drained_approaches(result, judge)["road"])
    worst = named.drop_duplicates("road").merge(judge.links, on=["link_id", "from_node"], suffixes=("", "_judged"))
    return {
        "model": model.settings.name,
        "policy": policy,
        "roads named": len(worst),
        "borne out": (worst["flow_judged"] >= 2 * worst["flow"].clip(lower=100)).sum(),
        "missed": len(judged - set(worst["road"])),
        "run, CPU s": f"{run_s:.2f}",
        "check, CPU s": f"{check_s:.2f}",
    }


if __name__ == "__main__":
    rows = []
    for name in sys.argv[1:]:
        model = combsig.read_model(name) if Path(name).is_dir() else combsig.read_example(name)
        judge = combsig.solve(model, policy="fixed", threads=1)
        rows += [measure(model, policy, judge) for policy in ("webster", "p0")]
    print_table(rows)
