"""A result's tables as an Excel workbook, with the timings in whole seconds."""

import io
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from combsig.maps import style
from combsig.maps.style import QUANTITIES, caveats, option_texts
from combsig.model.labels import as_labels
from combsig.report.excerpt import foremost
from combsig.report.timings.tables import COLUMNS, lane_group_table, signal_nodes, timing_table
from combsig.results.coordinated import is_coordinated, plans_simulated
from combsig.results.optimised import plans_compared
from combsig.results.result import RESULT_COLUMNS, SUMMARY_KEYS, Result
from combsig.results.run_notes import greens_caption
from combsig.results.signal_plan import SignalPlan, rounding_warnings

_MAX_ROWS = 1_048_575  # Excel's limit, less the headings.
_MOST_PLACES = 100_000  # junctions, links or turns; a sheet of a million takes minutes to write and to open
_EXACT = 10**15  # Excel keeps fifteen digits, so longer numbers go as text.
_IDS = re.compile(r"(.*_)?(id|node|link|zone|origin|destination)")
_SCIENTIFIC = {"relative_gap", "step", "temperature"}


def write_workbook(result: Result, path: str | Path) -> None:
    """Write the summary, the timings, the result's tables, and what their columns mean."""
    nodes = signal_nodes(result)
    places = {name: getattr(result, name) for name in ("junctions", "links", "turns")}
    cuts = {name: len(table) for name, table in places.items() if len(table) > _MOST_PLACES}
    places |= {
        name: places[name][foremost(_MOST_PLACES, places[name]["flow"], places[name]["saturation"])] for name in cuts
    }
    tables = {"summary": _summary_table(result, {node.node_id: node.plan for node in nodes}, cuts)}
    tables |= {"timings": timing_table(result, nodes), "lane_groups": lane_group_table(result, nodes)}
    tables |= places | {"stages": result.stages, "convergence": result.convergence}
    if len(result.unassigned):
        tables["unassigned"] = result.unassigned
    extras = dict(result.extras)
    if "plans" in extras:
        compared = plans_simulated(result) if is_coordinated(result) else plans_compared(result)
        extras["plans"] = compared.drop(columns="name").reset_index()
    write_sheets([*tables.items(), *extras.items(), ("columns", _glossary(tables))], path)


def write_sheets(tables: list[tuple[str, pd.DataFrame]], path: str | Path) -> None:
    """Write each table on a sheet of its own. Text is never taken for a formula, a number or a link."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        for name, table in tables:
            title = re.sub(r"[\W_]+", " ", name).strip().capitalize()[:28]
            taken = any(sheet.name.lower() == title.lower() for sheet in book.worksheets())
            sheet = book.add_worksheet(f"{title} {len(book.worksheets())}" if taken else title)
            _fill(book, sheet, _ids_as_text(table.drop(columns="geometry", errors="ignore")))
    Path(path).write_bytes(buffer.getvalue())


def _ids_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would show a long id as 5.41E+09, and save it so."""
    ids = [name for name in table.columns if _IDS.fullmatch(str(name)) and pd.api.types.is_integer_dtype(table[name])]
    return table.assign(**{name: as_labels(table[name]) for name in ids})


def _summary_table(result: Result, plans: dict[Any, SignalPlan], cuts: dict[str, int]) -> pd.DataFrame:
    summary = result.summary
    rows: list[tuple[str, Any, str]] = [(caveat.headline, caveat.detail, "") for caveat in caveats(result)]
    for name, count in cuts.items():
        held = f"The sheet holds the {_MOST_PLACES:,} busiest or fullest of {count:,}. {name}.csv has them all."
        rows.append((f"{name.capitalize()} left out", held, ""))
    rows += [("Greens", greens_caption(result), "")] * (len(result.stages) > 0)
    rows += [("Timings", warning, "") for warning in rounding_warnings(result, plans)]
    for key, meaning in SUMMARY_KEYS.items():
        if key == "options":
            rows += [(f"--{name}", value, "an option of the run") for name, value in option_texts(summary)]
        else:
            values = summary.get(key)
            rows += [(key, value, meaning) for value in (values if isinstance(values, list | tuple) else [values])]
    return pd.DataFrame(rows, columns=["item", "value", "meaning"])


def _glossary(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    described = COLUMNS | RESULT_COLUMNS
    rows = [
        (name.replace("_", " ").capitalize(), column, meaning.replace("`", ""))
        for name in tables
        for column, meaning in described.get(name, {}).items()
    ]
    return pd.DataFrame(rows, columns=["sheet", "column", "meaning"])


def _fill(book: Any, sheet: Any, table: pd.DataFrame) -> None:
    heading = book.add_format({"bold": True, "bg_color": style.TARMAC, "bottom": 1})
    if len(table) > _MAX_ROWS:
        _write_text(sheet, 0, table.shape[1] + 1, f"The first {_MAX_ROWS:,} of {len(table):,} rows; the CSV has all.")
    for column, (name, values) in enumerate(table.head(_MAX_ROWS).items()):
        width = max(len(str(name)) + 4, *(len(v) + 2 for v in values.head(500) if isinstance(v, str)), 10)
        sheet.set_column(column, column, min(width, 70), book.add_format(_column_format(str(name), values)))
        sheet.write_string(0, column, str(name), heading)
    for row, cells in enumerate(zip(*(values.tolist() for _, values in table.head(_MAX_ROWS).items()), strict=True), 1):
        for column, value in enumerate(cells):
            _write_cell(sheet, row, column, value)
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    if table.size:
        sheet.autofilter(0, 0, min(len(table), _MAX_ROWS), table.shape[1] - 1)


def _column_format(name: str, values: pd.Series) -> dict[str, Any]:
    """Figures are stored in full, and only shown rounded."""
    if not pd.api.types.is_float_dtype(values):
        return {} if pd.api.types.is_numeric_dtype(values) else {"align": "left"}
    decimals = QUANTITIES[name].decimals if name in QUANTITIES else 1 if name.endswith(("_s", "_pcu")) else 2
    return {"num_format": "0.0E+00" if name in _SCIENTIFIC else "#,##0" + "." * bool(decimals) + "0" * decimals}


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif (isinstance(value, float) and math.isfinite(value)) or (isinstance(value, int) and abs(value) < _EXACT):
        sheet.write_number(row, column, value)
    elif value if isinstance(value, str) else not pd.isna(value):
        _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    text = text.encode(errors="replace").decode()[:32_767]
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this shape of text into the file as XML; in pieces it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
