"""Draw the source, the backlight and what is seen, with and without compensation."""

import os

import numpy as np
from PIL import Image

from .lcd import lcd_picture, seen
from .light import Levels, Light, checked, from_levels, from_srgb, to_srgb
from .model import backlight, resolve_zones
from .outputs import check_output, write_png
from .profile import ASSUMED, Profile
from .scores import Figures, measure
from .sheet import lay_out, pane_size, text_pane


def write_preview(
    path: str | os.PathLike[str],
    picture: Light,
    levels: Levels,
    algorithm: str = "",
    *,
    profile: Profile = ASSUMED,
) -> Figures:
    """Write the preview as a PNG file and return its figures. `algorithm` is only a caption."""
    check_output(path, "preview")
    figures = measure(picture, levels, profile=profile)
    rows, cols = levels.shape
    size = pane_size(*picture.shape[:2])
    source = resolve_zones(checked(picture), rows, cols)
    drive = from_levels(levels)
    behind = backlight(drive, source.shape[0], source.shape[1], profile).astype(np.float32)
    lcd = from_srgb(lcd_picture(source, levels, profile=profile))

    def pane(light: Light, through_lcd: bool = False) -> Image.Image:
        # Predict before shrinking, which would hide the clipping of small highlights.
        planes = np.moveaxis(checked(light), 2, 0)
        lit = (seen(plane, behind, profile) if through_lcd else plane for plane in planes)
        return Image.fromarray(to_srgb(np.dstack([_resize(plane, size) for plane in lit])))

    grid = f"{rows} x {cols} zones" + (f", {algorithm}" if algorithm else "")
    scores = (
        f"Power saved {figures.power_saved:.1%}",
        f"With compensation: clipping {figures.clipping:.2%}, leakage {figures.leakage:.1%}",
    )
    panes = {
        "Source": pane(source),
        f"Backlight: {grid}": pane(np.minimum(backlight(drive, size[1], size[0], profile), 1)),
        f"Seen with compensation: {figures.compensated_db:.1f} dB": pane(lcd, True),
        "Figures": text_pane(scores),
        "The compensated picture on the LCD": pane(lcd),
        f"Seen without compensation: {figures.uncompensated_db:.1f} dB": pane(source, True),
    }
    origin = "an assumed" if profile == ASSUMED else "the profile's"
    write_png(path, "preview", lay_out(panes, f"Modelled, with {origin} {profile}."))
    return figures


def _resize(plane: Light, size: tuple[int, int]) -> Light:
    return np.asarray(Image.fromarray(plane.astype(np.float32)).resize(size, Image.Resampling.BOX))
