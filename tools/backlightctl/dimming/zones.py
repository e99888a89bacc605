"""Zone levels from a picture, by one of three algorithms."""

from dataclasses import dataclass

from ..errors import ToolError
from .frame import Frame
from .light import Levels, Light, checked, demand, to_levels
from .model import one_blas_thread
from .pooling import pool_max, pool_mean
from .profile import ASSUMED, Profile
from .spread import cell_grid, spread_drive

ALGORITHMS = ("spread", "max", "mean")
DEFAULT_ALGORITHM = "spread"
MAX_ZONES = 1024


def check_grid(rows: int, cols: int) -> None:
    if rows < 1 or cols < 1 or rows * cols > MAX_ZONES:
        raise ToolError(f"cannot dim {rows}x{cols} zones: use from 1x1 to {MAX_ZONES} zones in all")


@dataclass(frozen=True)
class Dimmer:
    """The settings that turn pictures into levels, checked once."""

    rows: int
    cols: int
    algorithm: str = DEFAULT_ALGORITHM
    strength_percent: float = 100
    profile: Profile = ASSUMED

    def __post_init__(self) -> None:
        check_grid(self.rows, self.cols)
        if self.algorithm not in ALGORITHMS:
            choices = ", ".join(ALGORITHMS)
            raise ToolError(f"unknown algorithm {self.algorithm!r}: choose from {choices}")
        if not 0 <= self.strength_percent <= 100:
            raise ToolError(f"the strength must be from 0 to 100, not {self.strength_percent:g}")
        if (grid := self.profile.grid) and grid != (self.rows, self.cols):
            raise ToolError(
                f"the profile is of a panel with {grid[0]}x{grid[1]} zones, and this one has "
                f'{self.rows}x{self.cols}; to use it all the same, take "grid" out of its file'
            )

    def levels(self, wanted: Light) -> Levels:
        """From the backlight that each pixel needs."""
        rows, cols = self.rows, self.cols
        if self.algorithm == "mean":
            drive = pool_mean(wanted, rows, cols)
        elif self.algorithm == "max":
            drive = pool_max(wanted, rows, cols)
        else:
            peaks = pool_max(wanted, *cell_grid(rows, cols))
            with one_blas_thread():
                drive = spread_drive(peaks, rows, cols, self.profile)
        return to_levels(drive + (1 - drive) * (1 - self.strength_percent / 100))

    def frame_levels(self, frame: Frame) -> Levels:
        if self.algorithm == "mean":
            return self.levels(frame.demand())
        return self.levels(frame.peaks(*cell_grid(self.rows, self.cols)))


def zone_levels(
    picture: Light,
    rows: int,
    cols: int,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    strength_percent: float = 100,
    profile: Profile = ASSUMED,
) -> Levels:
    """Levels for a picture in linear light, stretched over the whole panel."""
    return Dimmer(rows, cols, algorithm, strength_percent, profile).levels(demand(checked(picture)))
