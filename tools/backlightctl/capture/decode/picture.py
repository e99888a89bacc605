"""The levels of a capture as a picture: time runs to the right, and channels downwards."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from backlightctl.capture.decode.decoder import Decoder
from backlightctl.errors import ToolError

_WIDTH, _LEAST_HEIGHT = 1000, 320
_LEFT, _TOP, _MARGIN = 70, 36, 40
_GAMMA = 2.2  # so that a level looks as bright as its LEDs would
_INK, _PAPER = 230, 40


def draw(decoder: Decoder, path: Path) -> None:
    starts_ns, _, codes = decoder.frames
    if not len(codes):
        raise ToolError("the capture has no frames to draw")
    end_ns = max(decoder.bus.capture.length_ns, starts_ns[-1] + 1)
    # A column has the frame in effect, or the brightest levels of those that it spans.
    times_ns = np.linspace(starts_ns[0], end_ns, _WIDTH, endpoint=False)
    columns = np.maximum.reduceat(codes, np.searchsorted(starts_ns, times_ns, "right") - 1)
    shades = 255 * (columns.T / ((1 << decoder.bits()) - 1)).clip(0, 1) ** (1 / _GAMMA)
    row = -(-_LEAST_HEIGHT // len(shades))
    levels = Image.fromarray(np.repeat(shades.round().astype(np.uint8), row, axis=0))

    picture = Image.new("L", (_LEFT + _WIDTH + _MARGIN, _TOP + levels.height + _MARGIN), _PAPER)
    picture.paste(levels, (_LEFT, _TOP))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(14)
    title = f"{decoder.count} x {decoder.NAME}: each channel's level in {len(codes)} frames"
    pen.text((_LEFT, 10), title, _INK, font)
    for chip in range(decoder.count):
        top = _TOP + chip * decoder.CHANNELS * row
        pen.line([(_LEFT - 6, top), (_LEFT - 1, top)], _INK)
        pen.text((_LEFT - 10, top), f"chip {chip}", _INK, font, "ra")
    for share in np.linspace(0, 1, 6):
        ms = (starts_ns[0] + share * (end_ns - starts_ns[0])) / 1e6
        place = (_LEFT + share * _WIDTH, _TOP + levels.height + 6)
        pen.text(place, f"{ms:.0f} ms", _INK, font, "ma")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        picture.save(path)
    except ValueError:
        raise ToolError(f"{path}: give a picture's name, such as levels.png") from None
