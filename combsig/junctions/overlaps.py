"""Webster's equal saturation where lane groups have green in several stages.

The worst saturation is made as low as it can be, then the next worst, and so on. That is a chain of small linear
programmes, solved here in one simplex tableau because it runs for every such signal after every sweep. Without
overlaps the answer is Webster's own split.

Rows are the lane groups, the stages (as groups with next to no flow), the stages' maximum greens and the cycle. Columns
are each stage's green above its minimum, each row's slack, and the reserve capacity that is being raised.
"""

import math
from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records
from combsig.junctions.records import Junctions
from combsig.kernels import kernel

TINY = 1e-10
LEAST_RATIO = 1e-12  # so that stages with no flow share equally what the others cannot take


class Tableau(NamedTuple):
    """Room for the largest signal's programme."""

    cells: Floats  # [row, column]; the row after the last is the objective
    bounds: Floats
    basis: Ints
    frozen: Flags  # columns that must stay at zero, or an earlier level would lose
    need: Floats  # each row's flow ratio, until its saturation can fall no further

    @classmethod
    def sized(cls, groups: int, stages: int) -> "Tableau":
        rows = groups + 2 * stages + 2
        columns = stages + rows + 1
        return cls(
            np.zeros((rows, columns)), np.zeros(rows), np.zeros(rows, np.int64), np.zeros(columns, bool), np.zeros(rows)
        )


@kernel
def _set_up(table: Tableau, junctions: Junctions, signal: Records, stages: Records, load: Floats) -> int:
    """Write a signal's constraints, and return how many there are."""
    groups, count, cycle = signal["last_group"] - signal["first_group"], len(stages), signal["cycle"]
    rows = groups + 2 * count + 1
    for row in range(rows):
        for column in range(count + rows + 1):
            table.cells[row, column] = 0.0
            table.frozen[column] = False
        table.cells[row, count + row], table.basis[row], table.need[row], table.bounds[row] = 1.0, count + row, 0.0, 0.0
    for row in range(groups):
        g = signal["first_group"] + row
        group = junctions.groups[g]
        scale = max(group["capacity"] * cycle / max(group["green"], TINY), TINY)
        table.bounds[row] = group["capacity"] * cycle / scale
        for k in range(count):
            table.cells[row, k] = -junctions.discharge[g, k] / scale
            table.bounds[row] += table.cells[row, k] * (stages[k]["green"] - stages[k]["min_green"])
        table.bounds[row] = max(table.bounds[row], 0.0)
        table.need[row] = max(load[group["element"]], 0.0) / scale
    table.bounds[rows - 1] = cycle
    for k in range(count):
        idle, most = groups + k, groups + count + k
        table.cells[idle, k], table.bounds[idle], table.need[idle] = -1.0, stages[k]["min_green"], LEAST_RATIO
        table.cells[most, k], table.bounds[most] = 1.0, min(stages[k]["max_green"], cycle) - stages[k]["min_green"]
        table.cells[rows - 1, k] = 1.0
        table.bounds[rows - 1] -= stages[k]["min_green"] + stages[k]["lost_time"]
    return rows  # type: ignore[no-any-return]


@kernel
def _pivot(table: Tableau, rows: int, columns: int, entering: int) -> bool:
    cells, leaving, room = table.cells, -1, math.inf
    for row in range(rows):
        if cells[row, entering] > TINY and max(table.bounds[row], 0.0) / cells[row, entering] < room:
            leaving, room = row, max(table.bounds[row], 0.0) / cells[row, entering]
    if leaving < 0:
        return False
    scale = 1.0 / cells[leaving, entering]
    for column in range(columns):
        cells[leaving, column] *= scale
    table.bounds[leaving], table.basis[leaving] = room, entering
    for row in range(rows + 1):
        factor = cells[row, entering]
        if row != leaving and factor != 0.0:
            for column in range(columns):
                cells[row, column] -= factor * cells[leaving, column]
            table.bounds[row] -= factor * room
    return True


@kernel
def _raise_reserve(table: Tableau, rows: int, count: int) -> bool:
    """Lower the saturation of all unsettled rows together, and settle those that stop it. False when none is left."""
    cells, reserve, largest = table.cells, count + rows, 0.0
    for row in range(rows):
        largest = max(largest, table.need[row])
    if largest == 0.0:
        return False
    for row in range(rows):
        cells[row, reserve] = 0.0
        for other in range(rows):
            cells[row, reserve] += cells[row, count + other] * table.need[other] / largest
        if table.basis[row] == reserve:
            table.basis[row] = -1
    for column in range(reserve):
        cells[rows, column] = 0.0
    cells[rows, reserve] = -1.0
    for _ in range(10 * rows):
        entering = 0
        while entering <= reserve and (table.frozen[entering] or cells[rows, entering] > -TINY):
            entering += 1
        if entering > reserve or not _pivot(table, rows, reserve + 1, entering):
            break
    for column in range(reserve):
        if cells[rows, column] > TINY:
            table.frozen[column] = True
            if column >= count:
                table.need[column - count] = 0.0
    return True


@kernel
def split_overlapping(junctions: Junctions, which: Ints, load: Floats, table: Tableau) -> None:
    """Set the greens of some signals so that their saturations are as low and as equal as they can be."""
    for s in which:
        signal = junctions.signals[s]
        stages = junctions.stages[signal["first_stage"] : signal["last_stage"]]
        rows = _set_up(table, junctions, signal, stages, load)
        for _ in range(rows):
            if not _raise_reserve(table, rows, len(stages)):
                break
        for k in range(len(stages)):
            stages[k]["green"] = stages[k]["min_green"]
        for row in range(rows):
            if 0 <= table.basis[row] < len(stages):
                stages[table.basis[row]]["green"] += max(table.bounds[row], 0.0)
