"""Write a result's page and workbook."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from combsig.io.workbook import write_workbook
from combsig.maps.report.run import report_page

if TYPE_CHECKING:
    from combsig.model.results import Solution


def write_page(html: str, path: str | Path) -> None:
    Path(path).write_text(html, encoding="utf-8", errors="replace")


def write_report(solution: Solution, folder: str | Path, *, background: str | None = None) -> list[Path]:
    """Write report.html and results.xlsx. Gives the files written."""
    page, workbook = Path(folder) / "report.html", Path(folder) / "results.xlsx"
    write_page(report_page(solution, background=background), page)
    write_workbook(solution, workbook)
    return [page, workbook]
