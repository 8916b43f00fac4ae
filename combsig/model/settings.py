"""What holds for a whole model: the top-level keys of model.toml."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Annotated, Any, Literal

from combsig.errors import Fault, InputError, public_class
from combsig.keywords import ANY_KEY, Option, checked_keys, keys_of
from combsig.model.schema import DEFAULTS, Column, allowed_range, full_range, within_limits
from combsig.wording import by_weight

SHORTEST_PERIOD, LONGEST_PERIOD = 60, 86_400  # s
_TEXTS = "Write a list of texts, each in quotes."


def _number_fix(column: Column) -> str:
    usual, full = allowed_range(column), full_range(column)
    return f"Give a number {usual}{'' if usual == full else f' ({full})'}."


_DEFAULTS = {
    name: Annotated[float, Option("", test=partial(within_limits, c), fix=_number_fix(c))]
    for name, c in DEFAULTS.items()
}


@public_class
@dataclass(frozen=True, kw_only=True)
class Settings:
    """What holds for a whole model. Each field is a top-level key of model.toml.

    Attributes
    ----------
    name : str, default ""
        For titles.
    driving_side : {"right", "left"}, default "right"
        Sets which turn is opposed, and where bands are drawn.
    period : float, default 3600
        Seconds for which the demand lasts and queues may grow, from 60 to 86,400.
    heavy_share : float, default 0
        The share of heavy vehicles, from 0 to 1, for gap acceptance.
    u_turns : {"allow", "dead-ends"}, default "allow"
        `dead-ends` bans unlisted U-turns everywhere else.
    opposed_turns : bool, default False
        Whether offside turns with no `yields` give way in stages shared with oncoming traffic.
    synthetic_demand : bool, default False
        Whether the demand is made up. Results say so.
    credits, notes : tuple of str
        Whose data this is, and what an import assumed or left out. A list or one string will do. Notes
        that may change the answer open with `Warning: `, and are put first.
    own_columns : tuple of str
        Headings that combsig need not warn of though it does not use them, as `owner`, or `links.owner` for one table.
    defaults : mapping
        Values for empty cells, by column.
    run : mapping
        Default options of `solve`, which checks them.

    Raises
    ------
    InputError
        With a fault for each unknown keyword, or for each value that makes no sense.

    Examples
    --------
    >>> import combsig
    >>> settings = combsig.Settings(driving_side="left", defaults={"speed": 50}, credits="The city council")
    >>> settings.credits
    ('The city council',)
    """

    # fmt: off
    name: Annotated[str, Option("the model's name, for titles")] = ""
    driving_side: Annotated[Literal["right", "left"], Option(
        "`right` or `left`: sets which turn is opposed, and where bands are drawn")] = "right"
    period: Annotated[float, Option(
        "seconds for which the demand lasts and queues may grow", low=SHORTEST_PERIOD, high=LONGEST_PERIOD)] = 3600.0
    heavy_share: Annotated[float, Option("share of heavy vehicles, 0 to 1, for gap acceptance", low=0, high=1)] = 0.0
    u_turns: Annotated[Literal["allow", "dead-ends"], Option(
        "`allow`, or `dead-ends` to ban unlisted U-turns everywhere else")] = "allow"
    opposed_turns: Annotated[bool, Option(
        "offside turns with no `yields` give way in stages shared with oncoming traffic")] = False
    synthetic_demand: Annotated[bool, Option("the demand is made up, and results say so")] = False
    credits: Annotated[tuple[str, ...], Option("whose data this is; shown on maps and reports", fix=_TEXTS)] = ()
    notes: Annotated[tuple[str, ...], Option("what an import assumed or left out", fix=_TEXTS)] = ()
    own_columns: Annotated[tuple[str, ...], Option(
        'unused columns that need no warning, as `["owner", "links.width"]`', fix=_TEXTS)] = ()
    defaults: Annotated[Mapping[str, float], Option(
        "values for empty cells, by column", keys=_DEFAULTS)] = field(default_factory=dict)
    run: Annotated[Mapping[str, Any], Option(
        "default options of a run", keys={ANY_KEY: Annotated[Any, Option("")]})] = field(default_factory=dict)
    # fmt: on

    def __post_init__(self) -> None:
        for key in ("credits", "notes", "own_columns"):
            if isinstance(value := getattr(self, key), str | list):
                object.__setattr__(self, key, (value,) if isinstance(value, str) else tuple(value))
        # A value that is left at its default needs no check, and so no pydantic, which is slow to load.
        given = {key.name: value for key in fields(self) if (value := getattr(self, key.name)) is not key.default}
        faults: list[Fault] = []
        checked_keys(keys_of(Settings), given, "model.toml", faults)
        if faults:
            raise InputError(faults)
        object.__setattr__(self, "notes", tuple(by_weight(self.notes)))


def default_of(settings: Settings, column: str) -> float | None:
    """The value for an empty cell of links or nodes, or a constant such as `lane_capacity`."""
    return settings.defaults.get(column, DEFAULTS[column].default)
