"""The report's sections for the further tables that a result may hold in `extras`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from combsig.maps.report.blocks import Section, table_of
from combsig.maps.report.optimised import plans_section
from combsig.maps.study.run_sections import scenario_section, starts_section

if TYPE_CHECKING:
    from combsig.model.results import Solution

# By the name of the extra table that calls for it. None is for a table that another section already shows.
SECTIONS: dict[str, Callable[[Solution], Section] | None] = {
    "scenario": scenario_section,
    "starts": starts_section,
    "green_spread": None,
    "flow_spread": None,
    "plans": plans_section,
}


def extra_sections(solution: Solution) -> list[Section]:
    """A section for each extra table: its own if it has one, else the table as it is."""
    sections = []
    for name, table in solution.extras.items():
        if name not in SECTIONS:
            sections.append(Section(name.replace("_", " ").capitalize(), [table_of(table)]))
        elif section := SECTIONS[name]:
            sections.append(section(solution))
    return sections
