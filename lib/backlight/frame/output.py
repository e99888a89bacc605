"""What the panel shows: the levels, what scales them, and what changes them with time."""

from array import array
from time import ticks_add, ticks_diff, ticks_ms

import micropython
from micropython import const

from backlight.frame.pipeline import ONE, Pipeline, fill, lift

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.chips.driver import Driver

# The factors that scale every level
BRIGHTNESS = const(0)
ON = const(1)
READY = const(2)  # 0 until the chips' set-up is verified
FAULT = const(3)
MODE = const(4)
FADE = const(5)

_STREAM: Iterator[int] = iter(())  # in an animation's place, while streamed frames come


class Output:
    def __init__(self, zones: int) -> None:
        self.pipeline = pipeline = Pipeline(zones)
        self.levels = pipeline.levels
        self._shade, self._tables = pipeline.shade, pipeline.tables
        self._before = array("H", self.levels)  # the stream
        self.factors: list[float] = [1, 1, 0, 1, 1, 1]
        self._render = self.render  # looking a method up takes as long as calling it
        self._scale = 0
        self._driver: Driver | None = None
        self._steps: Any = None  # what `render` needs of the driver
        self._rendering = self._dirty = self._faded = False
        self._animation: Iterator[int] | None = None
        self._due = ticks_ms()

    def tune(self, cfg: dict[str, Any], plan: Plan) -> None:
        self._cfg = cfg
        self._timeout_ms: int = cfg["stream.timeout_ms"]
        self._floor = round(cfg["stream.floor_percent"] * 65535 / 100)
        self.ambient_gamma: float = cfg["stream.ambient_gamma"]
        if self.pipeline.tune(cfg):
            self._shade(self._tables)
        self.scale(MODE, plan.scale)

    def attach(self, driver: Driver | None) -> None:
        """Send frames through this driver, as it is now."""
        self._driver = self._steps = None
        if driver is not None:
            self.pipeline.route(driver)
            port, pack = driver.port, self.pipeline.pack
            self._driver = driver
            self._steps = port.back, pack, self._tables, driver.canvas, driver.finish, port.publish
            self.render()

    def scale(self, factor: int, value: float) -> None:
        each = self.factors
        each[factor] = value
        self._faded = each[FADE] != 1
        # One expression with no jump in it, so that no callback can run in between.
        self._scale = round(ONE * each[0] * each[1] * each[2] * each[3] * each[4] * each[5])
        self.render()

    def power(self) -> float:
        return self.pipeline.power(self._scale)

    def receive(self) -> array[int]:
        """Return the levels, for a streamed picture to be written to and shown."""
        self._due = ticks_add(ticks_ms(), self._timeout_ms)
        if self._animation is not _STREAM:
            self._animation = _STREAM
            self._before[:] = self.levels
        return self.levels

    def present(self) -> None:
        """Show a streamed picture."""
        if self._floor:
            lift(self.levels, len(self.levels), self._floor)
        self._shade(self._tables)
        if self._faded:
            self.scale(FADE, 1)
        else:
            self._render()

    def show(self) -> None:
        """Show the levels, and end whatever else was changing them."""
        self._animation = None
        self._shade(self._tables)
        if self._faded:
            self.scale(FADE, 1)
        else:
            self._render()

    @micropython.native  # as bytecode, its call frame would be big enough to go on the heap
    def render(self) -> None:
        """Build and publish a frame. A callback that interrupts this leaves the work to it."""
        if self._rendering:
            self._dirty = True
            return
        self._rendering = True
        try:
            while steps := self._steps:
                back, pack, tables, canvas, finish, publish = steps
                self._dirty = False
                frame = back()
                pack(self._scale, tables, canvas or frame.tx)
                finish(frame)
                if not self._dirty:
                    publish(frame)
                    break
        except BaseException as error:
            self._rendering = False
            self._cut_short(error)
        self._rendering = False

    def _cut_short(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._dirty = True
        elif self._driver is not None:  # the caller may not be one that knows to go dark
            self._driver.port.enable(0)
            self._driver.port.error = error
        raise error

    def hold(self) -> None:
        """The levels are about to be written: leave them alone from now on."""
        self._animation = None

    def animate(self, steps: Iterator[int]) -> None:
        """Show the levels after each step. A step yields how many ms they should last."""
        self.show()
        self._due = ticks_ms()
        self._animation = steps

    def tick(self) -> None:
        if self._dirty:
            self.render()
        if self._animation is not None and ticks_diff(ticks_ms(), self._due) >= 0:
            self._advance()

    def _advance(self) -> None:
        if self._animation is _STREAM:
            self._animation = None
            mode = self._cfg["stream.on_stop"]
            if mode == "fade":
                self._animation = self._fade(self._cfg["stream.fade_ms"])
            elif mode == "restore":
                self.levels[:] = self._before
                self.show()
        if self._animation is not None:
            try:
                self._due = ticks_add(ticks_ms(), next(self._animation))
                self._shade(self._tables)
                self.render()
            except StopIteration:
                self.show()

    def _fade(self, fade_ms: int) -> Iterator[int]:
        started = ticks_ms()
        while (gone_ms := ticks_diff(ticks_ms(), started)) < fade_ms:
            self.scale(FADE, 1 - gone_ms / fade_ms)
            yield 0
        fill(self.levels, len(self.levels), 0)
