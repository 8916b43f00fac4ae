"""Where each option comes from: the call, the model's `[run]` table, or its default."""

import pytest

from combsig import InputError, options
from combsig.keywords import checked, keywords_of
from combsig.options import optimise_options, solve_options


@pytest.mark.parametrize("name", [name for name in vars(options) if name.endswith("Options")])
def test_every_default_passes_its_own_check(name):
    declaration = getattr(options, name)
    checked(declaration, {name: keyword.option.default for name, keyword in keywords_of(declaration).items()})


def test_a_keyword_overrules_the_run_table_unless_it_is_none():
    chosen = solve_options({"max-iterations": 7, "policy": "p0", "seed": 4}, policy="min-delay", seed=None)
    assert [chosen[name] for name in ("max_iterations", "policy", "seed", "gap")] == [7, "min-delay", 4, 1e-4]


def test_a_fault_in_the_run_table_names_the_file_even_if_overruled(faults_of):
    assert [fault.file for fault in faults_of(solve_options, {"gap": 2}, gap=0.1)] == ["model.toml"]


def test_cycle_limits_must_be_in_order():
    with pytest.raises(InputError, match="min_cycle 40 is above max_cycle 30"):
        solve_options(max_cycle=30)


def test_the_optimiser_takes_from_the_run_table_only_what_applies_to_it():
    solving, search = optimise_options({"policy": "fixed", "cycles": "each", "starts": 5, "delay": "hcm"}, {})
    assert (solving["policy"], solving["starts"], solving["delay"], search["cycles"]) == ("webster", 1, "hcm", "keep")


@pytest.mark.parametrize(("given", "shortest"), [({}, 60), ({"max_cycle": 50}, 50), ({"min_cycle": 30}, 30)])
def test_the_optimisers_shortest_cycle_gives_way_to_a_lower_longest(given, shortest):
    assert [chosen["min_cycle"] for chosen in optimise_options({}, given)] == [shortest, shortest]
