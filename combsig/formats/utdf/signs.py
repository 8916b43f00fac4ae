"""Who has right of way at the unsignalised junctions of a UTDF file, from each approach's SignControl."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import permutations

from combsig.formats._common import Notes
from combsig.formats.utdf.movements import COMPASS, Street, UtdfMovement

_NO_SIGN, _STOP, _GIVE_WAY = range(3)  # of SignControl

# Each is a warning of the junctions that it names.
_UNSAID = "No SignControl is given at {}, so right of way is guessed from the roads."
_PARTLY_SAID = (
    "SignControl is blank for an approach of {}. It is taken as free if another has a sign, or else as a stop."
)
_ALL_GIVE_WAY = "Every approach of {} has a give-way sign. They run as all-way stops."
_UNSIGNED = "Paths cross at {} where no approach has a sign, so right of way is guessed from the roads."


@dataclass
class UtdfSigns:
    """Each junction's `control`, and the `priority` of its approaches."""

    controls: dict[str, str] = field(default_factory=dict)
    priorities: dict[Street, int] = field(default_factory=dict)


def read_signs(unsignalised: set[str], movements: list[UtdfMovement], notes: Notes) -> UtdfSigns:
    at_node: dict[str, list[UtdfMovement]] = defaultdict(list)
    for movement in movements:
        if movement.entry.node in unsignalised and movement.host:
            at_node[movement.entry.node].append(movement)
    found, doubts = UtdfSigns(dict.fromkeys(unsignalised, "priority")), defaultdict[str, list[str]](list)
    for node, allowed in at_node.items():
        signs = {movement.nodes[:2]: movement.sign for movement in allowed}
        strictest = max(signs.values())
        if strictest < 0:
            doubts[_UNSAID] += [node] * (len(signs) > 1)
            continue
        doubts[_PARTLY_SAID] += [node] * (min(signs.values()) < 0)
        blank = _STOP if strictest == _NO_SIGN else _NO_SIGN
        signs = {street: blank if sign < 0 else sign for street, sign in signs.items()}
        kinds = set(signs.values())
        if kinds == {_NO_SIGN}:
            crossing = _paths_cross(allowed)
            found.controls[node] = "priority" if crossing else "none"
            doubts[_UNSIGNED] += [node] * (crossing and not _is_one_road(allowed))
        elif len(kinds) == 1:
            found.controls[node] = "all_way_stop"
            doubts[_ALL_GIVE_WAY] += [node] * (kinds == {_GIVE_WAY})
        else:
            major = _NO_SIGN if _NO_SIGN in kinds else _GIVE_WAY
            found.priorities |= {street: 2 if sign == major else 1 for street, sign in signs.items()}
    for text, nodes in doubts.items():
        notes.listing(nodes, "unsignalised junction", text, warn=True)
    controls = [found.controls[node] for node in at_node]
    notes.counting(len({b for _, b in found.priorities}), "junction", "Signed approaches give way at {}.")
    notes.counting(controls.count("all_way_stop"), "junction", "Every approach stops at {}.")
    notes.counting(controls.count("none"), "junction", "Nobody gives way at {} where unsigned roads join or part.")
    return found


def _eighths_apart(one: UtdfMovement, other: UtdfMovement) -> int:
    """How far clockwise the other's approach is headed."""
    return (COMPASS.index(other.entry.column[:2]) - COMPASS.index(one.entry.column[:2])) % len(COMPASS)


def _paths_cross(movements: list[UtdfMovement]) -> bool:
    """Whether a left turn faces oncoming traffic, or the streams of two roads at right angles cross."""
    for one, other in permutations(movements, 2):
        apart, merging = _eighths_apart(one, other), one.nodes[2] == other.nodes[2]
        if apart in (3, 4, 5) and one.side == "L" and other.side == ("R" if merging else "T"):
            return True
        if apart in (2, 6) and not merging and "R" not in (one.side, other.side):
            return True
    return False


def _is_one_road(movements: list[UtdfMovement]) -> bool:
    return all(_eighths_apart(movements[0], other) in (0, 4) for other in movements)
