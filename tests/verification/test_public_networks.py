"""Against the best-known solutions of Transportation Networks for Research, and on those networks with signals."""

import pandas as pd
import pytest
from pytest import approx

import combsig


@pytest.fixture(params=["igraph", "compiled"])
def result(request, outside, name):
    found = combsig.solve(combsig.import_model("tntp", outside / f"data/tntp/{name}"), gap=1e-11, paths=request.param)
    assert (found.summary["converged"], found.summary["path_engine"]) == (True, request.param)
    return found


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_best_known_flows(outside, name, result):
    best = pd.read_csv(outside / f"data/tntp/{name}/{name}_flow.tntp", sep=r"\s+", index_col=["From", "To"])
    flow = result.links.set_index(["from_node", "to_node"])["flow"]
    assert flow[best.index].to_numpy() == approx(best["Volume"].to_numpy(), abs=0.5)


@pytest.mark.parametrize(("name", "objective"), [("Barcelona", 1265654.92203176), ("Winnipeg", 827911.494629963)])
def test_best_known_objectives(result, objective):
    links, flow = result.model.links, result.links["flow"]
    mean_rise = links["alpha"] * (flow / links["capacity"]) ** links["beta"] / (links["beta"] + 1)
    assert (links["fftime"] * flow * (1 + mean_rise)).sum(skipna=False) == approx(objective, rel=1e-9)


def test_one_seed_gives_the_same_bits_at_any_thread_count(outside):
    model = combsig.read_model(outside / "cases/chicago-sketch")
    one, *others = (combsig.solve(model, threads=threads, paths="compiled", gap=1e-3, seed=3) for threads in (1, 2, 5))
    for other in others:
        assert other.links["flow"].equals(one.links["flow"])
        assert other.stages["green_s"].equals(one.stages["green_s"])


def test_policies_that_beat_websters_on_anaheim(outside):
    model = combsig.read_model(outside / "cases/anaheim")
    websters, *others = (combsig.solve(model, policy=name, gap=1e-6).summary for name in ("webster", "min-delay", "p0"))
    for other in others:
        assert websters["converged"] and other["converged"]
        assert other["total_time_h"] < 0.875 * websters["total_time_h"]
