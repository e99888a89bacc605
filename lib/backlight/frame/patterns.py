"""Test patterns."""

from array import array

from backlight import hooks
from backlight.errors import Error, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from backlight.controller import Controller

TRANSIENT = True

# The share of the level at (row, column) of (rows, columns).
_STILL: dict[str, Callable[[int, int, int, int], float]] = {
    "border": lambda y, x, rows, cols: y in (0, rows - 1) or x in (0, cols - 1),
    "checker": lambda y, x, rows, cols: (y + x + 1) & 1,
    "columns": lambda y, x, rows, cols: (x + 1) & 1,
    "corner": lambda y, x, rows, cols: y == x == 0,
    "full": lambda y, x, rows, cols: 1,
    "ramp": lambda y, x, rows, cols: (y * cols + x) / max(1, rows * cols - 1),
    "rows": lambda y, x, rows, cols: (y + 1) & 1,
    "window": lambda y, x, rows, cols: (
        rows // 4 <= y < rows - rows // 4 and cols // 4 <= x < cols - cols // 4
    ),
}


def show(controller: Controller, name: str, level: int, step_ms: int) -> None:
    if name != "walk" and name not in _STILL:
        raise Error(
            "unknown", "there is no pattern %s; give walk, %s" % (name, ", ".join(sorted(_STILL)))
        )
    whole("a level", level, 0, 65535)
    whole("the step in ms", step_ms, 20, 60_000)
    if name == "walk":
        steps = _walk(controller, level, step_ms)
        controller.fill(0)
        controller.output.animate(steps)
        return
    rows, cols, share = controller.rows, controller.cols, _STILL[name]
    levels = array("H", controller.levels)  # the heap may run out half-way
    for zone in range(rows * cols):
        levels[zone] = round(level * share(zone // cols, zone % cols, rows, cols))
    controller.output.hold()
    controller.levels[:] = levels
    controller.show()


def _walk(controller: Controller, level: int, step_ms: int) -> Iterator[int]:
    levels, cols = controller.levels, controller.cols
    for zone in range(len(levels)):
        per_chip = controller.plan.channels
        at = list(controller.plan.zone_of).index(zone)
        levels[zone] = level
        hooks.event(
            "walk zone=%d row=%d col=%d chip=%d channel=%d"
            % (zone, zone // cols, zone % cols, at // per_chip, at % per_chip)
        )
        yield step_ms
        levels[zone] = 0
    hooks.event("walk done")
