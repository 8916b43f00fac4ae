"""What a command has its second core begin on, while it loads its own libraries."""

from combsig.compiling.ahead import compile_usual, is_cache_empty
from combsig.remote.second_core import SecondCore, second_core
from combsig.workers import usable_cores


def compile_ahead() -> None:
    if (core := _spare_core()) and is_cache_empty():
        compile_usual(core.submit)


def prepare_to_draw() -> None:
    if core := _spare_core():
        core.submit(_load_maps)


def _spare_core() -> SecondCore | None:
    return second_core() if usable_cores() > 1 else None


def _load_maps() -> None:
    import combsig.report.folders
    import combsig.report.pictures  # noqa: F401
