"""Fit a `Profile` to the light of one zone."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import ToolError
from .extras import needs
from .light import Light
from .model import axis_weights, centres, one_blas_thread
from .profile import SIGMA_ZONES, Gaussian, Profile

with needs("fitting a profile", "SciPy", "monitor", "scipy"):
    from scipy import ndimage, optimize  # type: ignore[import-untyped]

_FIRST_SIGMAS_ZONES = (0.35, 0.9, 2.2)  # a core, a shoulder and a tail
_SLIGHTEST_SHARE = 0.002
_INSIDE = np.s_[1:-1, 1:-1]  # the bezel may reach into the outermost samples
_FLOOR = 0.01  # of the peak: below it, an error counts as it would there
_WORST_ERROR = 0.15  # of the peak
_FURTHEST_ZONES = 0.35  # from the centre of a zone
_MOST_BACKGROUND = 0.2  # of the peak


@dataclass(frozen=True)
class Fit:
    profile: Profile
    zone: tuple[int, int]  # the row and column that is lit
    measured: Light  # less the background, and with a peak of about 1
    fitted: Light

    @property
    def error(self) -> float:
        """Root mean square, weighted by the light, as a share of the peak."""
        measured, fitted = self.measured[_INSIDE], self.fitted[_INSIDE]
        return math.sqrt(np.average((measured - fitted) ** 2, weights=fitted + np.abs(measured)))


def fit_profile(panel: Light, grid: tuple[int, int], contrast: float = 1000) -> Fit:
    """`panel` is the light on an even grid over the whole panel, with one zone lit."""
    if grid == (1, 1):
        raise ToolError("a panel of one zone has no spread to fit")
    smooth = ndimage.median_filter(panel, 3)
    light = panel / smooth.max()
    if np.percentile(light, 10) > 0.5:
        raise ToolError("no zone stands out: light one zone only, in a dark room")
    top = ndimage.center_of_mass(smooth > 0.98 * smooth.max())
    row, col = (
        int((at + 0.5) * n / size) for at, n, size in zip(top, grid, panel.shape, strict=True)
    )
    weights = np.pad(1 / np.sqrt(np.maximum(smooth / smooth.max(), _FLOOR))[_INSIDE], 1)

    def blurs(guess: Light) -> Light:
        """The light of each Gaussian alone, and an even background."""
        *log_sigmas, log_aspect, down, right = guess
        shapes = [
            np.outer(
                _line(panel.shape[0], grid[0], row, down, math.exp(each + log_aspect)),
                _line(panel.shape[1], grid[1], col, right, math.exp(each - log_aspect)),
            )
            for each in log_sigmas
        ]
        return np.array([*shapes, np.ones(panel.shape)])

    def amounts(shapes: Light) -> Light:
        columns = (shapes * weights).reshape(len(shapes), -1).T
        best: Light = optimize.nnls(columns, (light * weights).ravel())[0]
        return best

    def errors(guess: Light) -> Light:
        shapes = blurs(guess)
        misfit = (np.tensordot(amounts(shapes), shapes, 1) - light) * weights
        # The last term settles what a single row or column of zones leaves open.
        return np.append(misfit, 0.01 * guess[-3:])

    # A blur much wider than this could not be told from light in the room.
    widest = math.log(min(max(2.5, max(grid) / 3), SIGMA_ZONES[1] / 3))
    count = len(_FIRST_SIGMAS_ZONES)
    bounds = [math.log(0.05)] * count + [-1] * 3, [widest] * count + [1] * 3
    with one_blas_thread():
        start = [*np.log(_FIRST_SIGMAS_ZONES), 0, 0, 0]
        best = optimize.least_squares(errors, start, bounds=bounds, ftol=1e-5, max_nfev=40).x
        shapes = blurs(best)
        *parts, background = amounts(shapes)
    *log_sigmas, log_aspect, down, right = best
    fitted = np.tensordot(parts, shapes[:-1], 1)
    _check(light - background - fitted, background, down, right)
    kept = sorted(
        (each, part)
        for each, part in zip(log_sigmas, parts, strict=True)
        if part > _SLIGHTEST_SHARE * sum(parts)
    )
    total = sum(part for _, part in kept)
    gaussians = tuple(
        Gaussian(
            round(float(part / total), 4),
            round(math.exp(each - log_aspect), 4),
            round(math.exp(each + log_aspect), 4),
        )
        for each, part in kept
    )
    return Fit(Profile(gaussians, contrast, grid), (row, col), light - background, fitted)


def _line(samples: int, zones: int, lit: int, shift_zones: float, sigma_zones: float) -> Light:
    return axis_weights(centres(samples, zones) - shift_zones, zones, sigma_zones)[:, lit]


def _check(misfit: Light, background: float, down: float, right: float) -> None:
    if background > _MOST_BACKGROUND:
        raise ToolError(
            f"the whole panel has {background:.0%} of the lit zone's light: darken the room"
        )
    if (worst := np.abs(ndimage.median_filter(misfit[_INSIDE], 3)).max()) > _WORST_ERROR:
        raise ToolError(
            f"it does not look like one lit zone: the best fit is off by {worst:.0%} of the peak. "
            "Look for a second lit zone, a reflection, or anything but white on the LCD"
        )
    if (off := max(abs(down), abs(right))) > _FURTHEST_ZONES:
        raise ToolError(
            f"the light is {off:.1f} of a zone from any zone's centre: "
            "check the number of zones and the corners, and that the camera did not move"
        )
