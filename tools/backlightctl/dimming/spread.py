"""The default algorithm: start from zone maximum, and move light to where it is missing.

Zone maximum wastes power on zones that their neighbours already light, and underlights
highlights that stand beside dark zones. This takes the waste away and spends part of it on
the highlights.
"""

import math

import numpy as np

from .light import Light
from .model import Spread
from .profile import Profile

REINVESTED = 0.9  # of the power saved against zone maximum, the share that highlights may have
DARK_SCENE_POWER = 0.05  # highlights may always have this much: a star on black saves nothing

_ROUNDS = 60  # fixed, for a fixed cost and like levels for like frames
_TOP_UP_ROUNDS = 6
_STEP = 0.02  # as a share of the light around a zone, so dark and bright areas settle alike
_TINY = 1e-6  # under a tenth of a level; keeps ratios finite in black areas


def cell_grid(rows: int, cols: int) -> tuple[int, int]:
    """The finer grid that tells where in a zone its highlights are: 4 or more cells each way."""
    cells = 64 if max(rows, cols) <= 64 else 8  # a long strip has cells enough along its length
    return rows * max(4, math.ceil(cells / rows)), cols * max(4, math.ceil(cells / cols))


def spread_drive(peaks: Light, rows: int, cols: int, profile: Profile) -> Light:
    """Each zone's drive (0 to 1), from the brightest pixel in each cell of `cell_grid`."""
    peaks = peaks.astype(np.float64)
    maximum = _zone_max(peaks, rows, cols)
    cells = Spread(profile, (rows, cols), peaks.shape)
    around = Spread(profile, (rows, cols), (rows, cols)).light(maximum)
    # `lean` gives each cell as much useful light as zone maximum does; `full` all it needs.
    floor = np.minimum(peaks, cells.light(maximum))
    lean, full = (
        _top_up(cells, _cover(cells, target, maximum, around), floor, maximum)
        for target in (floor, peaks)
    )
    if lean.mean() > maximum.mean():
        lean = maximum

    budget = max(lean.mean() + REINVESTED * (maximum.mean() - lean.mean()), DARK_SCENE_POWER)
    drive = full
    if full.mean() > budget:  # light adds, so a blend keeps the floor that both of them have
        drive = lean + (full - lean) * (budget - lean.mean()) / (full.mean() - lean.mean())
    # The solver stops short of exact, which can cost more than it gains where there is no waste.
    return drive if _missing(cells, peaks, drive) <= _missing(cells, peaks, maximum) else maximum


def _cover(cells: Spread, target: Light, start: Light, around: Light) -> Light:
    """A drive of nearly the least power that lights every cell to `target`.

    This linear programme is solved by primal-dual steps. A cell's bid for light grows while
    it has too little, and a zone gets brighter while its cells bid more than its power costs.
    `around` is the light of `start` at each zone's centre.
    """
    cells_a_zone = target.size / start.size
    drive_step = _STEP * (around + _TINY)
    bid_step = 1 / cells.light(drive_step)  # the largest that is stable

    drive = ahead = start
    bids = np.ones_like(target)
    for _ in range(_ROUNDS):
        bids = np.maximum(bids + bid_step * (target - cells.light(ahead)), 0)
        profit = cells.gather(bids) / cells_a_zone - 1
        previous, drive = drive, np.clip(drive + drive_step * profit, 0, 1)
        ahead = 2 * drive - previous
    return drive


def _top_up(cells: Spread, drive: Light, floor: Light, maximum: Light) -> Light:
    """Raise towards `maximum` the zones in which a cell was left under `floor`."""
    ceiling = np.maximum(drive, maximum)
    for _ in range(_TOP_UP_ROUNDS):
        worst = _zone_max(floor / (cells.light(drive) + _TINY), *drive.shape)
        drive = np.minimum(drive * np.maximum(worst, 1), ceiling)
    return drive


def _missing(cells: Spread, peaks: Light, drive: Light) -> float:
    return float(np.maximum(peaks - cells.light(drive), 0).sum())


def _zone_max(cells: Light, rows: int, cols: int) -> Light:
    bands = cells.reshape(rows, -1, cells.shape[1]).max(axis=1)
    zones: Light = bands.reshape(rows, cols, -1).max(axis=2)
    return zones
