"""Zone levels from a picture, by one of three algorithms."""

from functools import cache

from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from ..errors import ToolError
from .light import Codes, Levels, Light, demand, from_srgb, to_levels
from .pooling import pool_max, pool_mean
from .spread import cell_grid, spread_drive

ALGORITHMS = ("spread", "max", "mean")
DEFAULT_ALGORITHM = "spread"
MAX_ZONES = 1024

_thread_pools = cache(ThreadpoolController)


def check_settings(rows: int, cols: int, algorithm: str) -> None:
    if rows < 1 or cols < 1 or rows * cols > MAX_ZONES:
        raise ToolError(f"cannot dim {rows}x{cols} zones: use from 1x1 to {MAX_ZONES} zones in all")
    if algorithm not in ALGORITHMS:
        raise ToolError(f"unknown algorithm {algorithm!r}: choose from {', '.join(ALGORITHMS)}")


def zone_levels(picture: Light, rows: int, cols: int, algorithm: str = DEFAULT_ALGORITHM) -> Levels:
    """Levels for a picture in linear light, stretched over the whole panel."""
    check_settings(rows, cols, algorithm)
    wanted = demand(picture)
    if algorithm == "mean":
        return to_levels(pool_mean(wanted, rows, cols))
    if algorithm == "max":
        return to_levels(pool_max(wanted, rows, cols))
    # The matrices are small. On a busy PC, BLAS's threads spend far longer waiting for each other.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return to_levels(spread_drive(pool_max(wanted, *cell_grid(rows, cols)), rows, cols))


def frame_levels(codes: Codes, rows: int, cols: int, algorithm: str) -> Levels:
    """`zone_levels` for a video frame, given as the brightest sRGB component of each pixel."""
    if algorithm != "mean":
        # The highest code is also the most light, so only the cells' peaks need converting.
        codes = pool_max(codes, *cell_grid(rows, cols))
    return zone_levels(from_srgb(codes), rows, cols, algorithm)
