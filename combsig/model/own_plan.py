"""What to call the plan that a model comes with. A guess is never today's."""

import pandas as pd

from combsig.model.labels import as_labels
from combsig.model.model import Model

GUESSED_GREEN = "guessed_green_s"  # a column of the stages. While `green_s` equals it, nobody has typed a green there.


def unplanned(model: Model, nodes: pd.Series) -> pd.Series:
    """Which of these node ids are signals that were given no greens, and so have an equal split."""
    return as_labels(nodes).isin(model._unplanned) if model._unplanned else pd.Series(False, nodes.index)


def guessed_signals(model: Model) -> pd.Series:
    """The ids of the signals whose plan is a guess: an importer's, or an equal split for want of greens."""
    signals = model.nodes[model.nodes["control"] == "signal"]
    return signals.loc[signals["inferred"] | unplanned(model, signals["node_id"]), "node_id"]


def plan_name(model: Model) -> str:
    """`today's plan`, `the guessed plan` or `the partly guessed plan`. For a heading, `capitalize` it."""
    guessed = len(guessed_signals(model))
    if not guessed:
        return "today's plan"
    return "the guessed plan" if guessed == model.stages["node_id"].nunique() else "the partly guessed plan"
