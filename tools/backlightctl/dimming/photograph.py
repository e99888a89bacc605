"""Find the panel in a photograph, and measure its light on an even grid."""

import os
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ..errors import ToolError
from .extras import needs
from .light import Light, demand, srgb_signal
from .pictures import load_picture
from .pooling import pool_mean

with needs("fitting a profile", "SciPy", "monitor", "scipy"):
    from scipy import ndimage, spatial  # type: ignore[import-untyped]

Corners = Light  # 4 x 2: x and y in pixels, clockwise from the top left

_SAMPLES = 128  # on each axis, or more
_SAMPLES_A_ZONE = 6
_FEWEST_PIXELS_A_ZONE = 6
_CLIPPED = 0.96  # sRGB code 250: noise and JPEG leave clipped pixels a little under white
_DIMMEST = 0.05  # sRGB code 63: below it, the tails are lost in the lowest few codes
_OUTLINE_PX = 1000


@dataclass(frozen=True)
class Photograph:
    picture: Light  # as taken
    corners: Corners
    panel: Light  # the light on an even grid over the panel, as if seen squarely


def read_photograph(
    path: str | os.PathLike[str],
    grid: tuple[int, int],
    where: Corners | str | os.PathLike[str],
    gamma: float | None = None,
) -> Photograph:
    """`where` is the panel's corners, or a photograph from the same place with all zones lit.

    `gamma` is the camera's, in place of the sRGB curve.
    """
    picture = load_picture(path)
    shape = tuple(zones * max(_SAMPLES_A_ZONE, -(-_SAMPLES // zones)) for zones in grid)
    even: Light | float = 1.0
    if isinstance(where, np.ndarray):
        corners = where
    else:
        lit = _luminance(load_picture(where), gamma)
        if lit.shape != picture.shape[:2]:
            raise ToolError(f"{where} has another size: take both from one place, and crop neither")
        corners = _find_corners(lit, where)
    _check_corners(corners, picture.shape, grid)
    if not isinstance(where, np.ndarray):
        # The lens and the LCD both darken towards the edges, in both photographs alike.
        even = _squared(lit, corners, shape)
        even = np.maximum(even / even.max(), 0.05)
    light = _squared(_luminance(picture, gamma), corners, shape)
    highest = demand(picture)
    clipped = _squared((highest >= _CLIPPED).astype(np.float32), corners, shape)
    _check_exposure(light, clipped, _squared(highest, corners, shape))
    return Photograph(picture, corners, light / even)


def _luminance(picture: Light, gamma: float | None) -> Light:
    if gamma is not None:
        picture = srgb_signal(picture) ** gamma
    luminance: Light = picture @ np.array((0.2126, 0.7152, 0.0722), np.float32)
    return luminance


def _check_exposure(light: Light, clipped: Light, highest: Light) -> None:
    peak = ndimage.median_filter(highest, 3).max()
    if clipped[light >= 0.9 * light.max()].mean() > 0.1 and peak > 0.5:
        raise ToolError(
            "it is clipped: the lit zone is at the camera's white. "
            "Take it again with a shorter exposure, or a lower ISO"
        )
    if peak < _DIMMEST:
        raise ToolError(
            f"it is too dark: the panel's brightest part is {255 * srgb_signal(peak):.0f} of 255. "
            "Show white on the LCD, and expose for 180 to 240"
        )


def _check_corners(corners: Corners, shape: tuple[int, ...], grid: tuple[int, int]) -> None:
    height, width = shape[:2]
    if corners.min() < 0 or (corners > (width, height)).any():
        raise ToolError(f"a corner is outside the photograph, which is {width}x{height}")
    sides = np.roll(corners, -1, axis=0) - corners
    if (_cross(sides, np.roll(sides, -1, axis=0)) <= 0).any():
        raise ToolError("the corners must go top left, top right, bottom right, bottom left")
    pitch_px = (np.hypot(*sides.T) / np.tile(grid[::-1], 2)).min()
    if pitch_px < _FEWEST_PIXELS_A_ZONE:
        raise ToolError(
            f"a zone is only {pitch_px:.1f} pixels across, and needs {_FEWEST_PIXELS_A_ZONE}: "
            "fill the photograph with the panel"
        )


def _cross(first: Light, second: Light) -> Light:
    product: Light = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return product


def _find_corners(lit: Light, name: object) -> Corners:
    """Those of the largest bright area."""
    step = max(1, max(lit.shape) // _OUTLINE_PX)
    small = np.asarray(Image.fromarray(lit).reduce(step))
    labels, count = ndimage.label(small > 0.2 * np.percentile(small, 98))
    areas = np.bincount(labels.ravel())[1:]
    if not count or areas.max() < 0.02 * small.size:
        raise ToolError(f"{name} shows no lit panel: light every zone, and show white on the LCD")
    panel = ndimage.binary_fill_holes(labels == 1 + areas.argmax())
    if panel[[0, -1]].any() or panel[:, [0, -1]].any():
        raise ToolError(f"in {name} the lit area reaches the edge: leave a dark border all round")
    rim = np.argwhere(panel & ~ndimage.binary_erosion(panel))[:, ::-1] + 0.5
    hull = rim[spatial.ConvexHull(rim).vertices]
    # The farthest pair are a diagonal, and the other two corners are the farthest from it.
    first, third = hull[list(divmod(spatial.distance_matrix(hull, hull).argmax(), len(hull)))]
    aside = _cross(third - first, hull - first)
    corners = np.array([first, hull[aside.argmin()], third, hull[aside.argmax()]])
    if not 0.93 < np.ptp(aside) / 2 / panel.sum() < 1.07:
        raise ToolError(f"the lit area in {name} is not four-sided: light every zone")
    upright: Corners = step * np.roll(corners, -corners.sum(axis=1).argmin(), axis=0)
    return upright


def _squared(plane: Light, corners: Corners, shape: tuple[int, ...]) -> Light:
    """The mean of `plane` in each cell of a grid between `corners`."""
    height, width = np.maximum(shape, np.ptp(corners, axis=0)[::-1].astype(int)).tolist()
    equations = []
    for (u, v), (x, y) in zip(
        ((0, 0), (width, 0), (width, height), (0, height)), corners, strict=True
    ):
        equations += [(u, v, 1, 0, 0, 0, -u * x, -v * x), (0, 0, 0, u, v, 1, -u * y, -v * y)]
    homography = np.linalg.solve(equations, corners.ravel()).tolist()
    square = Image.fromarray(plane.astype(np.float32)).transform(
        (width, height), Image.Transform.PERSPECTIVE, homography, Image.Resampling.BILINEAR
    )
    return pool_mean(np.asarray(square), *shape)
