"""Lay titled panes out on one sheet."""

from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

PANE_PX = 512
PAPER, INK, FAINT_INK = "#26282e", "#f0f0f0", "#a8acb6"

_COLUMNS = 3
_MARGIN_PX = 16
_LINE_PX = 28


def pane_size(height: int, width: int) -> tuple[int, int]:
    """The width and height at which a picture fits a pane."""
    scale = PANE_PX / max(height, width)
    return max(1, round(width * scale)), max(1, round(height * scale))


def text_pane(lines: Sequence[str]) -> Image.Image:
    pane = Image.new("RGB", (PANE_PX, _LINE_PX * len(lines)), PAPER)
    for index, line in enumerate(lines):
        ImageDraw.Draw(pane).text(
            (0, index * _LINE_PX), line, FAINT_INK, ImageFont.load_default(18)
        )
    return pane


def lay_out(panes: dict[str, Image.Image], footer: str) -> Image.Image:
    across = PANE_PX + _MARGIN_PX
    down = _LINE_PX + max(pane.height for pane in panes.values()) + _MARGIN_PX
    bottom = _MARGIN_PX + down * -(-len(panes) // _COLUMNS)
    sheet = Image.new("RGB", (_MARGIN_PX + across * _COLUMNS, bottom + _LINE_PX), PAPER)
    draw = ImageDraw.Draw(sheet)
    for index, (title, pane) in enumerate(panes.items()):
        row, column = divmod(index, _COLUMNS)
        left, top = _MARGIN_PX + column * across, _MARGIN_PX + row * down
        draw.text((left, top), title, INK, ImageFont.load_default(18))
        sheet.paste(pane, (left, top + _LINE_PX))
    draw.text((_MARGIN_PX, bottom), footer, FAINT_INK, ImageFont.load_default(14))
    return sheet
