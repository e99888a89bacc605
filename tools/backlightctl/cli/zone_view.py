"""The live view of `status --watch`."""

from collections.abc import Iterable, Sequence

from rich.console import Console, Group
from rich.text import Text

from backlightctl.cli.status_view import summary
from backlightctl.replies import Status

_SHADES = ".:-=+*#%@"  # dark to full, where there is no colour
_GAMMA = 2.2


def watch_view(
    status: Status, levels: Sequence[int], events: Iterable[str], console: Console
) -> Group:
    words = Text("\n".join([summary(status), *events]))
    words.highlight_regex(r"(?m)^!.*", "yellow")
    words.highlight_regex(r"(?ms)^  Faults +(?!none| ).*?(?=^!|\Z)", "bold red")
    spare_lines = console.height - len(words.wrap(console, console.width)) - 1
    faulty = {fault["zone"] for fault in status["faults"]}
    rows, cols = status["rows"], status["cols"]
    # The light that the eye sees, so that dim zones can be told from dark ones.
    shades = [(level / 65535) ** (1 / _GAMMA) for level in levels]
    if console.color_system in ("256", "truecolor") and console.encoding.startswith("utf"):
        halved = rows > spare_lines or 2 * cols > console.width
        colours = [
            "red" if zone in faulty else "rgb({0},{0},{0})".format(round(24 + 231 * shade))
            for zone, shade in enumerate(shades)
        ]
        return Group(words, _blocks(colours, rows, cols, halved))
    marks = [
        "X" if zone in faulty else _SHADES[round(shade * (len(_SHADES) - 1))]
        for zone, shade in enumerate(shades)
    ]
    gap = " " if 2 * cols <= console.width else ""
    lines = [gap.join(marks[row * cols : (row + 1) * cols]) for row in range(rows)]
    return Group(words, Text("\n".join(lines)))


def _blocks(colours: list[str], rows: int, cols: int, halved: bool) -> Text:
    """Square zones: two characters each, or with `halved` the halves of one."""
    lines = []
    for row in range(0, rows, 1 + halved):
        line = Text()
        for zone in range(row * cols, (row + 1) * cols):
            if not halved:
                line.append("██", colours[zone])
            elif row + 1 < rows:
                line.append("▀", f"{colours[zone]} on {colours[zone + cols]}")
            else:
                line.append("▀", colours[zone])
        lines.append(line)
    return Text("\n").join(lines)
