"""Draw the source, the backlight and the predicted result side by side."""

import io
import os
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..errors import ToolError
from .light import Levels, Light, from_levels, to_srgb
from .model import CONTRAST, SPREAD_ZONES, Figures, backlight, displayed, measure, resolve_zones

_PANE_PX = 512
_MARGIN_PX = 16
_LINE_PX = 28
_PAPER, _INK, _FAINT_INK = "#26282e", "#f0f0f0", "#a8acb6"


def write_preview(
    path: str | os.PathLike[str], picture: Light, levels: Levels, algorithm: str = ""
) -> Figures:
    """Write the preview as a PNG file and return its figures. `algorithm` is only a caption."""
    if Path(path).suffix.lower() != ".png":
        raise ToolError(f"cannot write preview {path}: its name must end in .png")
    figures = measure(picture, levels)
    rows, cols = levels.shape
    titles = (
        "Source",
        f"Backlight: {rows} x {cols} zones" + (f", {algorithm}" if algorithm else ""),
        "Predicted result",
    )
    png = io.BytesIO()
    _lay_out(titles, _panes(picture, levels), figures).save(png, "PNG")
    try:
        Path(path).write_bytes(png.getvalue())
    except OSError as error:
        raise ToolError(f"cannot write preview {path}: {error.strerror}") from None
    return figures


def _panes(picture: Light, levels: Levels) -> list[Image.Image]:
    height, width = picture.shape[:2]
    scale = _PANE_PX / max(height, width)
    size = max(1, round(width * scale)), max(1, round(height * scale))
    source = np.atleast_3d(resolve_zones(picture, *levels.shape))
    channels = [source[..., index] for index in range(source.shape[2])]
    drive = from_levels(levels)
    behind = backlight(drive, *source.shape[:2])
    return [
        _pane([_resize(channel, size) for channel in channels]),
        _pane([backlight(drive, size[1], size[0])]),
        # Predict before shrinking, which would hide the clipping of small highlights.
        _pane([_resize(displayed(channel, behind), size) for channel in channels]),
    ]


def _resize(plane: Light, size: tuple[int, int]) -> Light:
    return np.asarray(Image.fromarray(plane.astype(np.float32)).resize(size, Image.Resampling.BOX))


def _pane(channels: list[Light]) -> Image.Image:
    return Image.fromarray(to_srgb(np.dstack(channels * (3 // len(channels)))))


def _lay_out(titles: tuple[str, ...], panes: list[Image.Image], figures: Figures) -> Image.Image:
    font = ImageFont.load_default(18)
    pitch = _PANE_PX + _MARGIN_PX
    top = _MARGIN_PX + _LINE_PX
    footer = top + panes[0].height + _MARGIN_PX
    sheet = Image.new("RGB", (_MARGIN_PX + pitch * len(panes), footer + 2 * _LINE_PX), _PAPER)
    draw = ImageDraw.Draw(sheet)
    for index, (title, pane) in enumerate(zip(titles, panes, strict=True)):
        left = _MARGIN_PX + index * pitch
        draw.text((left, _MARGIN_PX), title, _INK, font)
        sheet.paste(pane, (left, top))
    draw.text((_MARGIN_PX, footer), str(figures).capitalize(), _INK, font)
    model = (
        f"Modelled, not measured: Gaussian spread of {SPREAD_ZONES} zone, "
        f"and a {CONTRAST}:1 LCD that compensates for the backlight."
    )
    draw.text((_MARGIN_PX, footer + _LINE_PX), model, _FAINT_INK, ImageFont.load_default(14))
    return sheet
