"""What a result shows of itself in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from combsig.maps.report.blocks import Table
from combsig.maps.report.contents import delay_section, headlines
from combsig.maps.report.page import templates
from combsig.maps.wording import caveats, gap_text

if TYPE_CHECKING:
    from combsig.model.results import Solution


def summary_html(solution: Solution) -> str:
    """The verdict, the caveats, the headline figures and the worst junctions, with no script and no style sheet."""
    worst = next((block for block in delay_section(solution).blocks if isinstance(block, Table)), None)
    facts = {"summary": solution.summary, "gap": gap_text(solution.summary), "caveats": caveats(solution)}
    return templates().get_template("notebook.html").render(headlines=headlines(solution), worst=worst, **facts)
