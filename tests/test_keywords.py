"""One declaration gives an option's check, its faults, its place in a signature and its documentation."""

import inspect
from pathlib import Path
from typing import Annotated, Literal, Unpack, get_args

import numpy as np
import pytest
from typing_extensions import TypedDict

from combsig import InputError
from combsig.junctions.delay import DelayFormula
from combsig.junctions.policies import Policy
from combsig.keywords import Option, checked, choices_in, completed, keywords_of, only, public
from combsig.options import File


class Baking(TypedDict, total=False):
    flour: Annotated[Literal["rye", "wheat"], Option("The grain.", "rye")]
    loaves: Annotated[int, Option("How many.", 2, low=1, high=1000)]
    rise_time: Annotated[float, Option("In hours.", 1.5, low=0)]
    salt: Annotated[float | None, Option("Its share.", low=0, high=1, unset="to taste", fix="Weigh it again.")]
    sliced: Annotated[bool, Option("Cut it.", True)]
    label: Annotated[str | None, Option("On the bag.")]
    recipe: Annotated[File | None, Option("To follow.")]


@public
def bake(oven, *, tray=1, **options: Unpack[Baking]):
    """Bake.

    Parameters
    ----------
    oven : str
        Where.
    **options
        The rest,
        on two lines.

    Returns
    -------
    dict
    """
    return options


@pytest.mark.parametrize(
    ("name", "values", "fix"),
    [
        ("flour", ["oat", "RYE", 1, ["rye"]], "Choose from rye, wheat."),
        ("loaves", [0, 1001, 1.5, "2", True, np.nan, np.inf, [2]], "Give a whole number from 1 to 1,000."),
        ("rise_time", [-1e-9, np.nan, -np.inf, "1", False, 1j], "Give a number of 0 or more."),
        ("salt", [2, "some"], "Weigh it again."),
        ("sliced", ["yes", 2, 0.5], "Give true or false."),
        ("label", [5, b"bag"], "Give text."),
        ("recipe", [5, ["a.txt"]], "Give a file."),
    ],
)
def test_a_bad_value_is_one_fault_that_shows_it_and_says_what_is_allowed(faults_of, name, values, fix):
    for value in values:
        (fault,) = faults_of(checked, Baking, {name: value})
        assert (fault.problem, fault.fix, fault.file) == (f"{name} cannot be {value!r}", fix, None)


@pytest.mark.parametrize(
    ("name", "given", "plain"),
    [
        ("loaves", 1, 1),
        ("loaves", 1000, 1000),
        ("loaves", 3.0, 3),
        ("loaves", np.int16(3), 3),
        ("loaves", np.float32(3), 3),
        ("loaves", np.array(3), 3),
        ("rise_time", 0, 0),
        ("rise_time", np.inf, np.inf),
        ("rise_time", np.float32(0.5), 0.5),
        ("sliced", np.False_, False),
        ("sliced", 1, True),
        ("flour", np.str_("wheat"), "wheat"),
        ("recipe", "a.txt", "a.txt"),
        ("recipe", Path("a.txt"), Path("a.txt")),
    ],
)
def test_good_values_come_back_as_plain_python(name, given, plain):
    found = checked(Baking, {name: given})[name]
    assert (found, type(found)) == (plain, type(plain))


def test_an_array_is_not_a_number_and_a_long_value_is_cut_short(faults_of):
    (fault,) = faults_of(checked, Baking, {"loaves": np.arange(500)})
    assert fault.problem.startswith("loaves cannot be array([")
    assert len(fault.problem) < 100


def test_none_is_not_given_and_the_rest_take_their_defaults():
    given = {"loaves": None, "rise-time": 3, "sliced": False}
    assert checked(Baking, given) == {"rise_time": 3, "sliced": False}
    unset = dict.fromkeys(("salt", "label", "recipe"))
    assert completed(Baking, given) == {"flour": "rye", "loaves": 2, "rise_time": 3, "sliced": False} | unset


def test_every_fault_comes_at_once_with_its_file(faults_of):
    faults = faults_of(checked, Baking, {"loves": 1, "zzz": 1, "flour": "oat", "salt": 3}, "model.toml")
    assert list(map(str, faults)) == [
        "model.toml: [run] has no option 'loves'. Did you mean loaves?",
        "model.toml: [run] has no option 'zzz'. The options are flour, loaves, rise_time, salt, sliced, label, recipe.",
        "model.toml: flour cannot be 'oat'. Choose from rye, wheat.",
        "model.toml: salt cannot be 3. Weigh it again.",
    ]


def test_only_keeps_a_declarations_own_options():
    assert only(Baking, {"loaves": 3, "gap": 1}) == {"loaves": 3}


def test_flags_and_defaults_as_the_help_gives_them():
    keywords = keywords_of(Baking)
    assert keywords["rise_time"].flag == "--rise-time"
    assert [keyword.default_text for keyword in keywords.values()] == ["rye", "2", "1.5", "to taste", "on", "", ""]


def test_choices_read_from_the_source_are_those_of_the_module():
    assert get_args(choices_in("junctions/policies.py", "Policy")) == get_args(Policy)
    assert get_args(choices_in("junctions/delay.py", "DelayFormula")) == get_args(DelayFormula)


def test_a_public_function_names_an_unknown_keyword_and_the_nearest():
    with pytest.raises(InputError, match=r"^bake has no option 'try'\. Did you mean tray\?$") as caught:
        bake("hot", **{"try": 2})
    assert isinstance(caught.value, TypeError)


def test_a_public_function_passes_on_only_what_was_given():
    assert bake(oven="hot", loaves=3, for_another_function=None) == {"loaves": 3}


def test_the_signature_spells_out_the_options():
    parameters = inspect.signature(bake).parameters
    assert list(parameters) == ["oven", "tray", *keywords_of(Baking)]
    assert str(parameters["loaves"]) == "loaves: int = 2"
    assert parameters["loaves"].kind is inspect.Parameter.KEYWORD_ONLY


def test_the_docstring_spells_out_the_options():
    entries = [
        "    Where.\nflour : {'rye', 'wheat'}, default 'rye'\n    The grain.\n",
        "loaves : int, default 2\n    How many. Give a whole number from 1 to 1,000.\n",
        "salt : float, optional\n    Its share. Give a number from 0 to 1. By default, to taste.\n",
        "    To follow.\n\nReturns\n",
    ]
    assert [entry for entry in entries if entry not in bake.__doc__] == []
    assert "two lines" not in bake.__doc__
