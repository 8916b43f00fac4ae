"""The trips that start and end at each node, from the land use there or else from the streets."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from combsig.arrays import Floats, Ints
from combsig.demand.trip_rates import ALONG_A_KM, HOMES, LAND_USES, PARKING
from combsig.model.model import Model
from combsig.options import TimeOfDay

DISTRICT_M = 500.0  # the squares in which the map is judged bare, and car parks are set against buildings
# Trips a day in a km² at the published rates, which are those of suburbs: the most in one, and where half are by car.
SUBURB, HALF_BY_CAR = 25_000.0, 75_000.0
BARE = 0.5  # a district is bare if its map shows less than this share of the homes that its streets suggest


class LandUses:
    """`amounts[use]` by node, with the streets' guess added where the map is bare. `bare` is that guess's share."""

    def __init__(self, model: Model, xy: Floats, local_km: Floats) -> None:
        columns = {use: _column(model, use) for use in LAND_USES}
        self.unreadable = [use for use, values in columns.items() if values is None]
        self.amounts = {use: 0 * local_km if values is None else values for use, values in columns.items()}
        self.is_mapped = any(amount.any() for amount in self.amounts.values())
        square = np.floor(np.nan_to_num(xy - np.nanmin(xy, axis=0, initial=np.inf)) / DISTRICT_M)
        district: Ints = np.unique(square, axis=0, return_inverse=True)[1].ravel()

        def daily(amounts: dict[str, Floats], uses: Collection[str]) -> Floats:
            trips = np.sum([_weekday(use) * amounts.get(use, 0 * local_km) for use in uses], axis=0)
            return np.asarray(np.bincount(district, trips)[district])

        def unmet(wanted: Floats, found: Floats) -> Floats:
            return np.asarray(np.clip(1 - found / np.maximum(wanted, 1e-9), 0, 1))

        # Cars park for the buildings round them, so a car park counts only for the trips that those do not explain.
        others = [use for use in LAND_USES if use not in (*HOMES, PARKING)]
        self.amounts[PARKING] = self.amounts[PARKING] * unmet(
            daily(self.amounts, [PARKING]), daily(self.amounts, others)
        )
        guess, before = {use: amount * local_km for use, amount in ALONG_A_KM.items()}, self.weekday().sum()
        suggested, mapped = daily(guess, HOMES), daily(self.amounts, HOMES)
        # Homes are the last thing to be drawn, so they tell where the map is bare.
        lacking = unmet(suggested, mapped) * (mapped < BARE * suggested)
        others_lacking = lacking * unmet(daily(guess, others), daily(self.amounts, others))
        for use, amount in guess.items():
            self.amounts[use] = self.amounts[use] + amount * (lacking if use in HOMES else others_lacking)
        self.bare = float(1 - before / max(self.weekday().sum(), 1e-9))
        corners = np.zeros((district.max() + 1, 2))
        corners[district] = square
        near = KDTree(corners).query_ball_point(corners, 1.5)  # the district and the eight round it
        trips = np.bincount(district, self.weekday())
        density = np.array([trips[each].mean() for each in near])[district] / (DISTRICT_M / 1000) ** 2
        by_car = 1 / (1 + np.maximum(density - SUBURB, 0) / (HALF_BY_CAR - SUBURB))
        self.amounts = {use: amount * by_car for use, amount in self.amounts.items()}

    def weekday(self) -> Floats:
        """Trips in a day, in and out together."""
        return np.sum([_weekday(use) * each for use, each in self.amounts.items()], 0)  # type: ignore[no-any-return]

    def trips(self, hour: TimeOfDay, *, homes: bool) -> Floats:
        """[leaving or arriving, node], of the homes or of all the rest."""
        uses = [use for use in LAND_USES if (use in HOMES) == homes]
        return np.sum([np.outer(LAND_USES[use].trips(hour), self.amounts[use]) for use in uses], axis=0)  # type: ignore[no-any-return]


def _weekday(use: str) -> float:
    return LAND_USES[use].weekday / LAND_USES[use].per


def _column(model: Model, use: str) -> Floats | None:
    """None for a column that holds something else under this name."""
    cells = model.nodes.get(use, pd.Series(np.nan, model.nodes.index))
    values = pd.to_numeric(cells, errors="coerce")
    is_wrong = cells.notna() & (cells != "") & ~values.between(0, 1e9)
    return None if is_wrong.any() else np.asarray(values.fillna(0), float)
