"""How an option is declared once, and its check, keyword and documentation derived from that.

A set of options is a `TypedDict` whose fields are `Annotated[type, Option(...)]`. Editors complete the keywords from
it, pydantic checks values against it, and the flags and the docs' tables are made from it. This module loads nothing
heavy, since `combsig --help` needs it.

The keys of a TOML file are declared likewise, as the fields of a dataclass, and `checked_keys` checks them.
"""

import ast
import inspect
import math
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache, wraps
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    NamedTuple,
    ParamSpec,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
)

from typing_extensions import get_type_hints

from combsig.errors import Fault, InputError, KeywordError
from combsig.wording import either, suggestion, suggestion_or_choices

if TYPE_CHECKING:
    from pydantic import TypeAdapter

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Options = TypeVar("Options", bound=Mapping[str, object])
ANY_KEY = "*"


class Option:
    """What is declared of an option beside its type.

    `help` is a sentence or two. `unset` says what happens where the default is None. `metavar` stands for the value
    in a flag's help. `low` and `high` are inclusive limits. `fix` replaces the advice that a bad value gets.
    `test` is a further condition on a value of the right type. `keys` makes the option a TOML table: it has each key's
    annotated type, under `ANY_KEY` if the user names the keys.
    """

    __is_annotated_types_grouped_metadata__ = True  # so pydantic takes the limits from `__iter__`

    def __init__(
        self,
        help: str,
        default: Any = None,
        *,
        metavar: str = "",
        low: float = -math.inf,
        high: float = math.inf,
        unset: str = "",
        fix: str = "",
        test: Callable[[Any], bool] | None = None,
        keys: Mapping[str, Any] | None = None,
    ) -> None:
        self.help, self.default, self.metavar, self.unset, self.fix = help, default, metavar, unset, fix
        self.low, self.high, self.test, self.keys = low, high, test, keys

    def __iter__(self) -> Iterator[object]:
        from annotated_types import Interval, Predicate

        if self.low > -math.inf or self.high < math.inf:
            yield Interval(
                ge=self.low if self.low > -math.inf else None, le=self.high if self.high < math.inf else None
            )
        if self.test:
            yield Predicate(self.test)


class Keyword(NamedTuple):
    """An option with its name and type."""

    name: str
    type: Any
    option: Option

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def kinds(self) -> tuple[Any, ...]:
        """The types that a value may have, None aside."""
        parts = get_args(self.type) if get_origin(self.type) in (Union, UnionType) else (self.type,)
        return tuple(part for part in parts if part is not NoneType)

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.kinds[0]) if get_origin(self.kinds[0]) is Literal else ()

    @property
    def default_text(self) -> str:
        """The default as the help and the docs give it; empty if there is nothing to say."""
        default = self.option.default
        if isinstance(default, bool):
            return "on" if default else "off"
        return self.option.unset if default is None else f"{default:g}" if isinstance(default, float) else str(default)

    @property
    def allowed(self) -> str:
        """What may be given, such as `a whole number from 1 to 1,000`."""
        low, high = (f"{limit:,.10g}" for limit in (self.option.low, self.option.high))
        limits = f" from {low} to {high}" if high != "inf" else f" of {low} or more" if low != "-inf" else ""
        words = {bool: "true or false", int: f"a whole number{limits}", float: f"a number{limits}", str: "text"}
        return f"one of {', '.join(self.choices)}" if self.choices else words.get(self.kinds[0], "a file")

    def toml_fix(self, value: object) -> str:
        """What to write in a TOML file in place of a bad value."""
        if self.option.fix or self.choices:
            return self.option.fix or f"Write {either(map(repr, self.choices))}."
        if self.option.keys is not None:
            return f"Write it as a heading, [{self.name}], with its keys below."
        quotes = ", in quotes" if str in self.kinds else ", without quotes" if isinstance(value, str) else ""
        return f"Give {self.allowed}{quotes}."


@cache
def keys_of(declaration: type) -> dict[str, Any]:
    """The annotated type of each field of a `TypedDict` or a dataclass."""
    return get_type_hints(declaration, include_extras=True)


@cache
def keywords_of(declaration: type) -> dict[str, Keyword]:
    """The options that a `TypedDict` or a dataclass declares, by name."""
    return {name: Keyword(name, hint.__origin__, hint.__metadata__[-1]) for name, hint in keys_of(declaration).items()}


def table_of(keys: Mapping[str, Any]) -> Any:
    """The annotated type of a TOML table within another."""
    return Annotated[dict[str, Any], Option("", keys=keys)]


def choices_in(module: str, alias: str) -> Any:
    """The `Literal` that a module of the package calls `alias`, read from its source: importing it would load numba."""
    source = (Path(__file__).parent / module).read_text(encoding="utf-8")
    return Literal[ast.literal_eval(re.findall(rf"^{alias} = Literal\[([^\]]*)\]", source, re.MULTILINE)[0].strip())]


@cache
def _validator(declaration: type) -> "TypeAdapter[Any]":
    from pydantic import ConfigDict, TypeAdapter

    # pydantic takes a configuration only for a type that cannot have its own, hence the list.
    return TypeAdapter(list[declaration], config=ConfigDict(strict=True, arbitrary_types_allowed=True))  # type: ignore[valid-type]


def refused(declaration: type, values: object) -> list[tuple[str | int, ...]]:
    """The places, as paths of keys, at which pydantic finds that `values` do not fit a type."""
    from pydantic import ValidationError

    try:
        _validator(declaration).validate_python([values])
    except ValidationError as error:
        return [found["loc"][1:] for found in error.errors(include_url=False, include_input=False)]
    return []


def checked(declaration: type, given: Mapping[str, Any], file: str | None = None) -> dict[str, Any]:
    """The options that are given, as plain Python values. None counts as not given, and `min-cycle` as `min_cycle`.

    Raises one `InputError` with a fault for each unknown name and each bad value.
    """
    known = keywords_of(declaration)
    values = {str(name).replace("-", "_"): value for name, value in given.items()}
    faults = _unknown("[run]" if file else "this call", values, known, file)
    values = {name: _plain(value, known[name]) for name, value in values.items() if name in known and value is not None}
    for name in dict.fromkeys(str(place[0]) for place in (refused(declaration, values) if values else ())):
        keyword = known[name]
        fix = f"Choose from {', '.join(keyword.choices)}." if keyword.choices else f"Give {keyword.allowed}."
        faults.append(Fault(f"{name} cannot be {values[name]!r:.60}", keyword.option.fix or fix, file))
    if faults:
        raise InputError(faults)
    return values


def checked_keys(
    keys: Mapping[str, Any],
    given: Mapping[str, Any],
    file: str,
    faults: list[Fault],
    advise: Callable[[str, str], str] = lambda section, key: "",
    section: str = "",
) -> dict[str, Any]:
    """Those of a TOML table's keys that fit the annotated types in `keys`. Each of the others is added to `faults`.

    `advise` may give a better fix for an unknown key than the nearest known one.
    """
    good = {}
    for key, value in given.items():
        if (hint := keys.get(key, keys.get(ANY_KEY))) is None:
            problem = f"Unknown key {key!r}{section and f' in [{section}]'}"
            faults.append(Fault(problem, advise(section, key) or suggestion_or_choices(key, keys), file))
            continue
        keyword = Keyword(f"{section}.{key}".removeprefix("."), hint.__origin__, hint.__metadata__[-1])
        if keyword.option.keys is not None and isinstance(value, Mapping):
            good[key] = checked_keys(keyword.option.keys, value, file, faults, advise, keyword.name)
        elif keyword.option.keys is not None or refused(hint, value):
            faults.append(Fault(f"{keyword.name} is {value!r:.60}", keyword.toml_fix(value), file))
        else:
            good[key] = value
    return good


def completed(declaration: type[Options], given: Mapping[str, Any]) -> Options:
    """Every option of a declaration: checked where it is given, and otherwise at its default."""
    defaults = {name: keyword.option.default for name, keyword in keywords_of(declaration).items()}
    return cast(Options, defaults | checked(declaration, given))


def only(declaration: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that belong to a declaration."""
    return {name: value for name, value in options.items() if name in keywords_of(declaration)}


def _plain(value: Any, keyword: Keyword) -> Any:
    """numpy's scalars as Python's, 3.0 as a whole number, and 0 or 1 as a switch."""
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    if bool in keyword.kinds and value in (0, 1):
        return bool(value)
    if isinstance(value, Integral) or (int in keyword.kinds and float(value).is_integer()):
        return int(cast(int, value))
    return float(value)


def _unknown(owner: str, given: Iterable[str], known: Collection[str], file: str | None = None) -> list[Fault]:
    listed = f"The options are {', '.join(known)}." if known else "It takes none."
    strangers = [name for name in given if name not in known]
    return [Fault(f"{owner} has no option {name!r}", suggestion(name, known) or listed, file) for name in strangers]


def refuse_unknown(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise a `KeywordError` if any of the given names is not known."""
    if faults := _unknown(owner, given, known):
        raise KeywordError(faults)


def public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function refuse unknown keywords, and spell out its `**options: Unpack[...]` for `help`.

    The declared options take the place of `**options` in the signature and in the docstring's parameters.
    """
    signature = inspect.signature(function)
    parameters, declared = list(signature.parameters.values()), {}
    if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        hint = parameters.pop().annotation
        declared = keywords_of(get_args(eval(hint, function.__globals__) if isinstance(hint, str) else hint)[0])
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=keyword.option.default, annotation=keyword.type)
        for name, keyword in declared.items()
    ]
    known = [parameter.name for parameter in parameters if parameter.name != "self"]

    @wraps(function)
    def guarded(*arguments: Arguments.args, **given: Arguments.kwargs) -> Returned:
        for name in given.keys() - known if declared else ():
            if given[name] is None:  # it asks for nothing, so one dictionary of options may serve several functions
                del given[name]
        refuse_unknown(function.__qualname__.removesuffix(".__init__"), given, known)
        return function(*arguments, **given)

    guarded.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    if declared and function.__doc__:
        entries = "".join(map(_documented, declared.values()))
        guarded.__doc__ = re.sub(r"(?m)^\*\*\w+.*\n(    .*\n)*", lambda _: entries, inspect.cleandoc(function.__doc__))
    return guarded


def _documented(keyword: Keyword) -> str:
    """An option as an entry of a NumPy-style docstring."""
    option, kinds = keyword.option, " or ".join(getattr(kind, "__name__", str(kind)) for kind in keyword.kinds)
    kind = f"{{{', '.join(map(repr, keyword.choices))}}}" if keyword.choices else kinds
    text = option.help + (f" Give {keyword.allowed}." if option.low > -math.inf else "")
    text += f" By default, {option.unset}." if option.unset else ""
    lines = textwrap.wrap(text, 100, initial_indent="    ", subsequent_indent="    ")
    default = "optional" if option.default is None else f"default {option.default!r}"
    return "\n".join([f"{keyword.name} : {kind}, {default}", *lines, ""])
