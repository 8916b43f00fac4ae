"""Counts: checking a result against them, and fitting a model's demand to them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from combsig.api.questions import Results, as_results
from combsig.api.solving import as_model
from combsig.io.counts import read_counts
from combsig.io.findings import write_files, write_findings
from combsig.io.folders import replacing
from combsig.io.model_folder import write_model
from combsig.model.model import Model
from combsig.planning import estimation, findings, validation
from combsig.planning.counts import locate_counts
from combsig.solver.options import Options

ESTIMATE = "estimate"  # the folder within a fitted model that says how it was fitted


class Validation(findings.Validation):
    """A result against counts: `counts` one by one, the `fit` of each set of them, `screenlines` and `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the tables, the map, the scatter plot and the report, as `Result.write` does."""
        with replacing(folder) as scratch:
            write_findings(scratch, "validation", _tables(self), self.summary)
            if maps:
                from combsig.maps.study.counts_page import validation_files

                write_files(scratch, validation_files(self))
        return Path(folder)


class Estimate(findings.Estimate):
    """The fitted `model`, its fit `before` and `after`, and what moved: `demand`, `zones`, `rounds` and `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the fitted model, and within it the folder `estimate`, with the tables, the maps and the report."""
        fits = [self.before.fit.assign(when="before"), self.after.fit.assign(when="after")]
        tables = _tables(self.after) | {"demand": self.demand, "zones": self.zones, "rounds": self.rounds}
        tables["fit"] = pd.concat(fits)[["when", *self.after.fit.columns]]
        tables["counts"] = self.after.counts.assign(**self.before.counts[["modelled", "geh"]].add_prefix("prior_"))
        with replacing(folder) as scratch:
            write_model(self.model, scratch)
            write_findings(scratch / ESTIMATE, ESTIMATE, tables, self.summary)
            if maps:
                from combsig.maps.study.counts_page import estimate_files

                write_files(scratch / ESTIMATE, estimate_files(self))
        return Path(folder)


def _tables(found: findings.Validation) -> dict[str, pd.DataFrame]:
    lines = {"screenlines": found.screenlines} if len(found.screenlines) else {}
    return {"counts": found.counts, "fit": found.fit} | lines


def validate(result: Results, counts: pd.DataFrame | str | Path) -> Validation:
    """Set counts beside a result's flows. A row is `link_id, count` or `from_link, to_link, count`."""
    solution = as_results(result)
    return Validation(**vars(validation.validate(solution, locate_counts(read_counts(counts), solution.model))))


def estimate(
    model: Model | str | Path,
    counts: pd.DataFrame | str | Path,
    *,
    rounds: int = estimation.Limits.rounds,
    max_factor: float = estimation.Limits.max_factor,
    hold_out: float = 0.0,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Estimate:
    """Adjust a model's demand until its flows fit the counts, with routes and greens responding.

    Args:
        model: a model, or its folder. Pairs of zones with no trips get none.
        counts: as for `validate`.
        rounds: the most times to adjust the demand and solve again.
        max_factor: no pair's trips grow or shrink by more than this factor.
        hold_out: the share of the counted links and junctions to leave out of the fit, as a test of it.
        progress: called with a line of text after each round.
        options: those of `solve`.
    """
    limits, model = estimation.Limits(rounds=rounds, max_factor=max_factor, hold_out=hold_out), as_model(model)
    chosen, located = Options.from_settings(model.settings.run, **options), locate_counts(read_counts(counts), model)
    found = estimation.estimate(model, located, chosen, limits, progress)
    fits: dict[str, Any] = {"before": Validation(**vars(found.before)), "after": Validation(**vars(found.after))}
    return Estimate(**vars(found) | fits)
