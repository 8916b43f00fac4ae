"""ctrl_type: the kind of each junction, who gives way there, and the turns that a signal lets by."""

import numpy as np
import pandas as pd

from combsig.formats._common import Frame, Notes
from combsig.formats.gmns.signals import GmnsSignals

_GIVING_WAY = ("yield", "stop", "stop_2_way", "stop_4_way")
_SIGNALS = ("signal", "signal_with_rtor")
_FREE = ("no_control", "none")


def with_controls(
    nodes: Frame, links: pd.DataFrame, movements: pd.DataFrame, controllers: dict[str, str], notes: Notes
) -> tuple[Frame, pd.Series]:
    """The nodes with what their movements and plans say of them, and the links' priorities.

    A link has 1 if its movements stop or give way, and 2 if only other approaches' do.
    """
    control, node = movements["ctrl_type"], movements["node_id"]
    unknown = control[~control.isin(["", "0", *_GIVING_WAY, *_SIGNALS, *_FREE])]
    text = f"The ctrl_type of {{}} is not known, and is left out ({', '.join(unknown.unique()[:5])})."
    notes.counting(len(unknown), "movement", text, warn=True)
    unstated = nodes["ctrl_type"].isin(["", "none", "0"])
    signal = (nodes["ctrl_type"] == "signal") | (unstated & nodes["node_id"].isin(node[control.isin(_SIGNALS)]))
    approach = [node, movements["from_link"]]
    waiting, stopping = (control.isin(kinds).groupby(approach).mean() > 0.5 for kinds in (_GIVING_WAY, _GIVING_WAY[1:]))
    roads = links[links["kind"] != "connector"]
    stops = pd.Series(pd.MultiIndex.from_frame(roads[["to_node", "link_id"]]).isin(stopping.index[stopping]))
    by_node = stops.groupby(roads["to_node"].to_numpy()).agg(["all", "size"])
    all_way = nodes["node_id"].isin(
        [*node[control == "stop_4_way"], *by_node.index[by_node["all"] & (by_node["size"] > 1)]]
    )
    minor = pd.MultiIndex.from_frame(links[["to_node", "link_id"]]).isin(waiting.index[waiting])
    signed = links["to_node"].isin(links["to_node"][minor])
    own, controller = nodes["control"], nodes["node_id"].map(controllers)
    own = own.mask(nodes["node_id"].isin(links["to_node"][minor]) & (own == "") & ~signal, "priority")
    own = own.mask(all_way & (own == "priority"), "all_way_stop").mask(controller.notna(), "signal")
    nodes = nodes.assign(
        control=own,
        controller=controller.where(controller.duplicated(keep=False)),
        ctrl_type=nodes["ctrl_type"].mask(signal | controller.notna(), "signal"),
    )
    signed &= links["to_node"].isin(nodes["node_id"][own.isin(["priority", "roundabout"])])
    return nodes, pd.Series(np.where(minor, 1.0, 2.0), links.index).where(signed)


def at_signals(
    movements: pd.DataFrame, nodes: pd.DataFrame, links: pd.DataFrame, signals: GmnsSignals, notes: Notes
) -> pd.DataFrame:
    """The movements with their turns on red and channels, and with none passing a signal by mere omission."""
    control, node, stage = movements["ctrl_type"], movements["node_id"], movements["stage"]
    signalled = node.isin(nodes["node_id"][nodes["ctrl_type"] == "signal"])
    turn = [node, movements["from_link"], movements["to_link"]]
    unserved = signalled & (stage == "").groupby(turn).transform("all")
    kind = movements["type"].map(str.lower)
    on_red = movements["mvmt_id"].isin(signals.on_red) | ((control == "signal_with_rtor") & kind.isin(["right", ""]))
    slip = unserved & ~on_red & (node.isin(signals.controllers) | (kind != "thru"))
    channel = pd.Series(np.select([control.isin(_GIVING_WAY), control.isin(_FREE)], ["yield", "free"], ""), node.index)
    channel = channel.where(slip, "")
    connectors = links["link_id"][links["kind"] == "connector"]
    lacking = unserved & (channel == "") & node.isin(signals.controllers) & ~movements["from_link"].isin(connectors)
    leaders = movements[stage != ""].sort_values(
        "type", key=lambda types: types.map(str.lower) != "thru", kind="stable"
    )
    beside = leaders.groupby(["node_id", "from_link"])["stage"].first()
    borrowed = beside.reindex(pd.MultiIndex.from_arrays(turn[:2])).fillna("").set_axis(node.index).where(lacking, "")
    channel = channel.mask(lacking & (borrowed == ""), "yield")
    text = "No phase gives green to {} at signals. Each goes with the rest of its approach, or else gives way."
    notes.listing(movements["mvmt_id"][lacking], "movement", text, warn=True)
    listed = pd.MultiIndex.from_frame(links[["to_node", "link_id"]]).isin(pd.MultiIndex.from_arrays(turn[:2]))
    unlisted = links["to_node"].isin(signals.controllers) & ~listed & (links["kind"] != "connector")
    text = "No movements are listed for {} to timed signals, so no phase holds them."
    notes.listing(links["link_id"][unlisted], "approach", text, warn=True)
    on_red &= signalled & (channel == "")
    notes.counting(on_red.sum(), "movement", "Turns on red are allowed for {}.")
    notes.counting((channel != "").sum(), "movement", "Signs or slip lanes take {} past the signal.")
    return movements.assign(
        stage=stage.mask(lacking, borrowed),
        yields=movements["yields"].mask(lacking & kind.isin(["left", "uturn"]), borrowed),
        opt_on_red=movements["opt_on_red"].mask(on_red, "1"),
        opt_channel=movements["opt_channel"].mask(channel != "", channel),
    )
