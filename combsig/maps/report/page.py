"""Render sections as one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from combsig.maps import style
from combsig.maps.report.blocks import Section
from combsig.maps.wording import caveats
from combsig.version import __version__

if TYPE_CHECKING:
    from combsig.model.results import Solution


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("combsig.maps.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(style=style, version=__version__, asset=_asset)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def _asset(name: str) -> Markup:
    """One of our own scripts or style sheets, as it is."""
    environment = templates()
    assert environment.loader is not None
    return Markup(environment.loader.get_source(environment, name)[0])


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    solutions: Sequence[Solution] = (),
    template: str = "page.html",
    **context: Any,
) -> str:
    """A whole page. The caveats of `solutions` head it, and their data credits close it."""
    credits = dict.fromkeys(credit for solution in solutions for credit in solution.summary["credits"])
    return (
        templates()
        .get_template(template)
        .render(
            title=title, subtitle=subtitle, sections=sections, caveats=caveats(*solutions), credits=credits, **context
        )
    )
