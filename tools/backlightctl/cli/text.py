"""Plain-text layout for the commands' output."""

import re
from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]], right: Sequence[int] = (), indent: str = "") -> str:
    """Aligned columns. Those whose numbers are in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append(indent + "  ".join(cells).rstrip())
    return "\n".join(lines)


def file_name(name: str) -> str:
    """A board's name is free text, and must not lead out of the output folder."""
    return re.sub(r"[^\w.-]+", "-", name).strip(".-") or "backlight"
