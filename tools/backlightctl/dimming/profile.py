"""How a panel spreads a zone's light, and the small JSON file that holds it."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ..errors import ToolError
from .outputs import write_file

SIGMA_ZONES = (0.01, 32)
CONTRAST = (10, 1_000_000)
MAX_GAUSSIANS = 8


def _check(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ToolError(f"{name} must be a number from {low} to {high}, not {value!r}")


@dataclass(frozen=True)
class Gaussian:
    share: float  # of the zone's light
    sigma_x_zones: float  # standard deviations, in zone pitches
    sigma_y_zones: float

    def __post_init__(self) -> None:
        _check("share", self.share, 0, 1)
        _check("sigma_x_zones", self.sigma_x_zones, *SIGMA_ZONES)
        _check("sigma_y_zones", self.sigma_y_zones, *SIGMA_ZONES)


@dataclass(frozen=True)
class Profile:
    """A zone lights its own rectangle, blurred by a sum of Gaussians."""

    gaussians: tuple[Gaussian, ...]
    contrast: float = 1000  # of the LCD
    grid: tuple[int, int] | None = None  # the rows and columns that it was measured with

    def __post_init__(self) -> None:
        if not 1 <= len(self.gaussians) <= MAX_GAUSSIANS:
            raise ToolError(f"a profile has 1 to {MAX_GAUSSIANS} Gaussians")
        if abs((total := sum(each.share for each in self.gaussians)) - 1) > 0.005:
            raise ToolError(f"the shares must add up to 1, not {total:g}")
        _check("contrast", self.contrast, *CONTRAST)

    def __str__(self) -> str:
        parts = ", ".join(
            f"{each.share:.0%} at {each.sigma_x_zones:.2f} x {each.sigma_y_zones:.2f}"
            for each in self.gaussians
        )
        return f"Gaussian spread of {parts} zones, and a {self.contrast:.0f}:1 LCD"


ASSUMED = Profile((Gaussian(1, 0.5, 0.5),))  # not measured on any panel


def load_profile(path: str | os.PathLike[str]) -> Profile:
    try:
        fields = json.loads(Path(path).read_bytes())
        gaussians = tuple(Gaussian(**each) for each in fields.pop("gaussians"))
        if (grid := fields.pop("grid", None)) is not None:
            rows, cols = grid
            for count in grid:
                _check("each number of grid", count, 1, 1024)
            grid = rows, cols
        return Profile(gaussians, grid=grid, **fields)
    except ToolError as error:
        reason = str(error)
    except OSError as error:
        reason = str(error.strerror)
    except json.JSONDecodeError as error:
        reason = f"it is not JSON ({error})"
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        reason = (
            'it must hold "gaussians", each with "share", "sigma_x_zones" and "sigma_y_zones", '
            'and besides only "contrast" and "grid"'
        )
    raise ToolError(f"cannot read profile {path}: {reason}")


def write_profile(path: str | os.PathLike[str], profile: Profile) -> None:
    write_file(path, "profile", (json.dumps(asdict(profile), indent=2) + "\n").encode())
