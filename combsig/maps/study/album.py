"""A study's page with its pictures, each drawn once for both the page and its own file."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from combsig.maps.canvas import blank_axes
from combsig.maps.ground import can_be_mapped
from combsig.maps.report.blocks import Block, picture_of
from combsig.model.results import Solution

MOST_ROWS = 300  # of a table on a page; its CSV file has them all


class Album:
    """`files` gathers the contents of the PNG files, by name."""

    def __init__(self, solution: Solution) -> None:
        self.files: dict[str, bytes] = {}
        self._mapped = can_be_mapped(solution)

    def chart(
        self, stem: str, description: str, draw: Callable[..., Axes], *subject: Any, **options: Any
    ) -> list[Block]:
        picture = picture_of(draw(*subject, ax=blank_axes(), **options), description)
        self.files[f"{stem}.png"] = picture.png
        return [picture]

    def map(self, stem: str, description: str, draw: Callable[..., Axes], *subject: Any) -> list[Block]:
        """Nothing, for a model without coordinates."""
        return self.chart(stem, description, draw, *subject) if self._mapped else []

    def with_page(self, html: str) -> dict[str, bytes]:
        return self.files | {"report.html": html.encode(errors="replace")}


def titled(subject: str, solution: Solution) -> str:
    name = solution.summary["name"]
    return f"{name}: {subject[0].lower()}{subject[1:]}" if name else subject
