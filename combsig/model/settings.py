"""What holds for a whole model: the top-level keys of model.toml."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal

from combsig.errors import Fault, InputError
from combsig.model.checking import allowed_range, within_limits
from combsig.model.schema import DEFAULTS, Column
from combsig.wording import either, suggestion_or_choices

_WORDS = {"driving_side": ("right", "left"), "u_turns": ("allow", "dead-ends")}
_NUMBERS = (Column("period", "number", "", "s", low=60, high=86_400), Column("heavy_share", "number", "", high=1))


def _about(meaning: str) -> dict[str, str]:
    return {"meaning": meaning}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of a model. Values that make no sense raise an `InputError`."""

    name: str = field(default="", metadata=_about("the model's name, for titles"))
    driving_side: Literal["right", "left"] = field(
        default="right", metadata=_about("`right` or `left`: sets which turn is opposed, and where bands are drawn")
    )
    period: float = field(default=3600.0, metadata=_about("seconds for which the demand lasts and queues may grow"))
    heavy_share: float = field(default=0.0, metadata=_about("share of heavy vehicles, 0 to 1, for gap acceptance"))
    u_turns: Literal["allow", "dead-ends"] = field(
        default="allow", metadata=_about("`allow`, or `dead-ends` to ban unlisted U-turns everywhere else")
    )
    opposed_turns: bool = field(
        default=False, metadata=_about("offside turns with no `yields` give way in stages shared with oncoming traffic")
    )
    synthetic_demand: bool = field(default=False, metadata=_about("the demand is made up, and results say so"))
    credits: tuple[str, ...] = field(default=(), metadata=_about("whose data this is; shown on maps and reports"))
    notes: tuple[str, ...] = field(default=(), metadata=_about("what an import assumed or left out"))
    defaults: Mapping[str, float] = field(default_factory=dict, metadata=_about("values for empty cells, by column"))
    run: Mapping[str, Any] = field(default_factory=dict, metadata=_about("default options of a run"))

    def __post_init__(self) -> None:
        for key in ("credits", "notes"):
            if isinstance(value := getattr(self, key), str | list):
                object.__setattr__(self, key, (value,) if isinstance(value, str) else tuple(value))
        if faults := [Fault(problem, fix, "model.toml") for problem, fix in (*self._wrong(), *self._wrong_defaults())]:
            raise InputError(faults)

    def _wrong(self) -> Iterator[tuple[str, str]]:
        for column in _NUMBERS:
            yield from _wrong_number(column.name, getattr(self, column.name), column)
        for key in fields(self):
            value = getattr(self, key.name)
            if key.name in _WORDS and value not in _WORDS[key.name]:
                yield f"{key.name} is {value!r}", f"Write {either(map(repr, _WORDS[key.name]))}."
            elif key.type is str and not isinstance(value, str):
                yield f"{key.name} is {value!r}", "Write it as text, in quotes."
            elif key.type is bool and not isinstance(value, bool):
                yield f"{key.name} is {value!r}", "Write true or false, without quotes."
            elif key.default == () and not (isinstance(value, tuple) and all(isinstance(v, str) for v in value)):
                yield f"{key.name} is {value!r}", "Write a list of texts, each in quotes."
            elif key.default_factory is dict and not isinstance(value, Mapping):
                yield f"{key.name} is {value!r}", f"Write it as a table, under [{key.name}]."

    def _wrong_defaults(self) -> Iterator[tuple[str, str]]:
        for key, value in self.defaults.items() if isinstance(self.defaults, Mapping) else ():
            if key in DEFAULTS:
                yield from _wrong_number(f"defaults.{key}", value, DEFAULTS[key])
            else:
                yield f"[defaults] has no key {key!r}", suggestion_or_choices(key, DEFAULTS)


def default_of(settings: Settings, column: str) -> float | None:
    """The value for an empty cell of links or nodes, or a constant such as `lane_capacity`."""
    return settings.defaults.get(column, DEFAULTS[column].default)


def _wrong_number(key: str, value: Any, column: Column) -> Iterator[tuple[str, str]]:
    if isinstance(value, bool) or not isinstance(value, Real) or not within_limits(column, value):
        yield f"{key} is {value!r}", f"Give a number {allowed_range(column)}."
