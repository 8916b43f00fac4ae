"""A user's own columns and files that have a name which combsig took up after the model's format was current.

Such a model opened once, so it must open still. What can be read as ours is; the rest is set aside, with a warning.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import pandas as pd

from combsig.errors import Fault
from combsig.io.model_toml import FORMAT_VERSION, ModelToml
from combsig.model.headings import set_aside
from combsig.model.labels import as_labels
from combsig.model.schema import REVERSE, TABLES
from combsig.wording import WARNING

_STRICT = f"If it is meant for combsig, mend it; format_version = {FORMAT_VERSION} in model.toml makes this a fault."


class Namesakes:
    """The `tables`, and the headings of each table's `columns`, that have been set aside so far."""

    def __init__(self, config: ModelToml) -> None:
        self._config = config
        self.tables: set[str] = set()
        self.columns: dict[str, set[str]] = defaultdict(set)
        self.notes: list[str] = []

    def set_aside(self, frames: Mapping[str, pd.DataFrame], faults: Iterable[Fault]) -> bool:
        """Set aside those that these faults are in. Returns whether there were any, and so reading again will help."""
        known, table_in = len(self.notes), {frame.attrs["file"]: table for table, frame in frames.items()}
        for fault in faults:
            if (table := table_in.get(fault.file)) and table not in self.tables and fault.column:
                self._consider(table, frames[table], fault, fault.column)
        return len(self.notes) > known

    def taken_up(self, frames: Mapping[str, pd.DataFrame]) -> list[str]:
        """Notes on the later columns that are read, which release 1 passed over. A stored model's are warnings."""
        config, notes = self._config, []
        for table, frame in frames.items():
            later = {column.name for column in TABLES[table].columns if column.since > config.version}
            given = [name for name in frame.columns if str(name).removesuffix(REVERSE) in later]
            if filled := [name for name in given if (as_labels(frame[name]) != "").any()]:
                said = f"{frame.attrs['file']}: read {', '.join(filled)}, which format 1 did not have"
                fix = f"To confirm that, write format_version = {FORMAT_VERSION} in model.toml."
                notes.append(f"{WARNING * config.states_format_1}{said}. {fix}")
        return notes

    def _consider(self, table: str, frame: pd.DataFrame, fault: Fault, heading: str) -> None:
        config, schema = self._config, TABLES[table]
        if schema.since > config.version:
            # A table that has our columns is ours, and its faults are faults.
            if heading not in frame and fault.row is None and not {table} & {*config.files, *config.columns}:
                self.tables.add(table)
                self.notes.append(f"{WARNING}{fault.file} is not used, as {fault.problem}. {_STRICT}")
            return
        name = {theirs: ours for ours, theirs in frame.attrs["renamed"].items()}.get(heading, heading)
        is_asked_for = name in config.columns.get(table, {}) or name in config.units
        column = name.removesuffix(REVERSE)
        is_later = column in schema.names and schema[column].since > config.version
        is_guessed = heading in frame.attrs.get("guessed", ())
        if (is_guessed or (is_later and name in frame and not is_asked_for)) and heading not in self.columns[table]:
            self.columns[table].add(heading)
            fix = f"If it holds {name}, mend and rename it." if is_guessed else _STRICT
            self.notes.append(f"{WARNING}{fault.file}: {set_aside(heading, fault.row, fault.problem)} {fix}")
