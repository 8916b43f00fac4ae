"""What to call the plan that a model comes with. A guess is never today's."""

import pandas as pd

from combsig.model.model import Model


def guessed_signals(model: Model) -> pd.Series:
    """The ids of the signals whose plan nobody gave."""
    nodes = model.nodes
    return nodes.loc[nodes["inferred"] & (nodes["control"] == "signal"), "node_id"]


def plan_name(model: Model) -> str:
    """`today's plan`, `the guessed plan` or `the partly guessed plan`. For a heading, `capitalize` it."""
    guessed = len(guessed_signals(model))
    if not guessed:
        return "today's plan"
    return "the guessed plan" if guessed == model.stages["node_id"].nunique() else "the partly guessed plan"
