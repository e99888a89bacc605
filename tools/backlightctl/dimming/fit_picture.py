"""Draw a photograph of one zone beside the profile that was fitted to it."""

import os

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .fit import Fit
from .light import Light, to_srgb
from .outputs import write_png
from .photograph import Photograph
from .sheet import FAINT_INK, PANE_PX, PAPER, lay_out, pane_size

_DECADES = 3  # that the panes and the plots show, down from the peak
_MEASURED, _FITTED, _RULE = "#6cb8ff", "#ffb347", "#444852"
_FULL_ERROR = 0.05
_PLOT_PX, _AXIS_PX = 288, 44


def write_fit(path: str | os.PathLike[str], photograph: Photograph, fit: Fit) -> None:
    sides = np.hypot(*(np.roll(photograph.corners, -1, axis=0) - photograph.corners).T)
    size = pane_size(sides[1::2].mean(), sides[::2].mean())
    row, col = np.unravel_index(fit.fitted.argmax(), fit.fitted.shape)
    rows, cols = fit.profile.grid or (1, 1)
    error = np.clip((fit.measured - fit.fitted) / _FULL_ERROR, -1, 1)
    tint = np.dstack([np.maximum(error, 0), 0.4 * np.abs(error), np.maximum(-error, 0)])

    def pane(values: Light) -> Image.Image:
        return Image.fromarray(np.rint(255 * values).astype(np.uint8)).resize(size)

    panes = {
        "Photograph, and the panel's outline": _outlined(photograph),
        f"Measured, over {_DECADES} decades": pane(_heights(fit.measured)),
        f"Fitted, over {_DECADES} decades": pane(_heights(fit.fitted)),
        f"Measured less fitted: red +{_FULL_ERROR:.0%}, blue -{_FULL_ERROR:.0%}": pane(tint),
        "Across, by column: measured (dots) and fitted": _plot(
            fit.measured[row], fit.fitted[row], cols
        ),
        "Down, by row: measured (dots) and fitted": _plot(
            fit.measured[:, col], fit.fitted[:, col], rows
        ),
    }
    footer = f"{fit.profile}. The fit's error is {fit.error:.1%} of the peak."
    write_png(path, "preview", lay_out(panes, footer))


def _heights(light: Light) -> Light:
    """From 0 to 1, on a logarithmic scale."""
    heights: Light = 1 + np.log10(np.clip(light, 10.0**-_DECADES, 1)) / _DECADES
    return heights


def _outlined(photograph: Photograph) -> Image.Image:
    whole = Image.fromarray(to_srgb(photograph.picture))
    pane = whole.resize(pane_size(whole.height, whole.width))
    corners = photograph.corners * pane.width / whole.width
    ImageDraw.Draw(pane).polygon(corners.ravel().tolist(), outline=_FITTED)
    return pane


def _plot(measured: Light, fitted: Light, zones: int) -> Image.Image:
    pane = Image.new("RGB", (PANE_PX, _PLOT_PX), PAPER)
    draw, font = ImageDraw.Draw(pane), ImageFont.load_default(13)
    width, top, bottom = PANE_PX - _AXIS_PX, 8, _PLOT_PX - 22
    for decade in range(_DECADES + 1):
        y = top + (bottom - top) * decade / _DECADES
        draw.line((_AXIS_PX, y, PANE_PX, y), _RULE)
        draw.text((_AXIS_PX - 6, y), f"{100 / 10**decade:g}%", FAINT_INK, font, "rm")
    for zone in range(0, zones, -(-zones // 16)):
        x = _AXIS_PX + width * (zone + 0.5) / zones
        draw.text((x, bottom + 6), str(zone), FAINT_INK, font, "mt")

    def points(light: Light) -> list[tuple[float, float]]:
        xs = _AXIS_PX + width * (np.arange(len(light)) + 0.5) / len(light)
        return list(zip(xs, bottom - (bottom - top) * _heights(light), strict=True))

    draw.line(points(fitted), _FITTED, 2)
    for point in points(measured):
        draw.circle(point, 1.5, _MEASURED)
    return pane
