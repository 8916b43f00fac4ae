"""What `solve` returns, and how it is stored and opened again."""

from pathlib import Path
from typing import Self

from combsig.io import results_folder
from combsig.io.atomic import replacing
from combsig.results.result import Solution


class Result(Solution):
    """A solved model: `links`, `stages`, `junctions`, `turns`, `convergence`, `unassigned`, `summary` and `model`."""

    @classmethod
    def _of(cls, solution: Solution) -> Self:
        return cls(**vars(solution))

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the results folder: whole, or not at all. `maps=False` leaves out the pictures and the report.

        It replaces only a folder that combsig wrote.
        """
        with replacing(folder) as scratch:
            results_folder.write_results(self, scratch)
            if maps:
                from combsig.report.files import write_maps, write_report

                write_maps(self, scratch)
                write_report(self, scratch)
        return Path(folder)

    def _repr_html_(self) -> str:
        from combsig.report.run import summary_html

        return summary_html(self)

    def __repr__(self) -> str:
        summary = self.summary
        state = "converged" if summary["converged"] else "NOT converged"
        return f"<Result: {state}, relative gap {summary['relative_gap']:.1e}, {summary['total_time_h']:,.1f} h>"


def read_results(folder: str | Path) -> Result:
    """Open a results folder, with the model that it came from."""
    return Result._of(results_folder.read_results(folder))
