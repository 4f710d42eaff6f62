"""Pick files with their stations placed: in metres, on a map grid, and on the ground."""

import logging

import pandas as pd

from fbpick.config.read import DEGREES, PickFile
from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.table import CRS, POSITIONS, SOURCE_DEPTH, grid_of, looks_like_degrees
from fbpick.core.types import Picks
from fbpick.core.units import FOOT
from fbpick.io.geometry.placement import Placement
from fbpick.io.grids import named_grid
from fbpick.io.picks import load_picks
from fbpick.io.placing import place_on_list

log = logging.getLogger(__name__)


def load_placed_picks(picks: Picks, options: PickFile) -> tuple[pd.DataFrame, str, list[Finding]]:
    """A copy of the table, what to call it in messages, and what looks wrong with its placing."""
    table, name = load_picks(picks, options.time_unit, columns=options.columns)
    own_unit = table.attrs.pop("unit", None)
    placement = Placement(
        options.crs, options.units or own_unit or "m", options.taped, grid_of(table)
    )
    # A table that names its own grid is in metres.
    grid_unit = named_grid(options.crs)[1] if options.crs and not grid_of(table) else 1.0
    if own_unit is None and (options.units == "ft" or (not options.units and grid_unit != 1)):
        lengths = [column for column in (*POSITIONS, SOURCE_DEPTH) if column in table]
        is_foot = abs(grid_unit - FOOT) < 1e-4
        table[lengths] *= FOOT if options.units and not is_foot else grid_unit
        if not options.units:
            log.warning(
                f"{name}: its positions and elevations are taken in the unit of {options.crs}, "
                f"which is {grid_unit:.7g} m; give --units m if they are in metres"
            )
    elif options.units == DEGREES:
        placement.project_ends(name, table)
    elif own_unit == "ft" and options.units == "m":
        raise InputError(
            f"{name}: the file says that its positions are in feet, so leave out --units"
        )
    if looks_like_degrees(table[POSITIONS[3:]].to_numpy()[:: 1 + len(table) // 1000]):
        log.warning(
            f"{name}: the coordinates look like longitude and latitude; if they are, give --units "
            "deg"
        )
    if options.stations is not None or options.taped:
        placed = table[POSITIONS[::3]].notna().all(axis=1)
        if not placed.any():
            raise InputError(
                f"{name}: no pick has both source_x and receiver_x, which --stations and --taped "
                "need"
            )
        rows = table[placed].copy()
        place_on_list(rows, name, options.stations, placement)
        table[POSITIONS] = rows[POSITIONS]
    elif table.attrs.get("level"):
        log.warning(
            f"{name}: it gives no elevations, so the ground is taken as level; give --stations to "
            "add them"
        )
    placement.check_grid(name, table)
    table.attrs.clear()
    table = table.assign(**{CRS: placement.grid}) if placement.grid else table
    return table, name, placement.findings
