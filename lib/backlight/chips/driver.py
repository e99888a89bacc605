"""What the controller asks of a chip's driver.

Whatever uses the bus is a generator. It yields a Program, and goes on when that has run in
the gap after a frame; or it yields a number of milliseconds to sleep. Other traffic can come
between only while it sleeps.
"""

from backlight import hooks
from backlight.errors import Error, hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.ports.bus import Program, Step
    from backlight.ports.port import Port

    Task = Generator[Any, None, Any]
    Fault = tuple[str, int | None]  # kind, channel


class Driver:
    CHANNELS = 0
    NEEDS_VSYNC = False  # to start up, even when the board is set to free-run
    EN_RESETS = False  # EN is the chips' reset, and not a switch on the LED supply
    canvas: bytearray | None = None  # where codes are packed, if not in the frame itself
    bits = 12  # of a brightness code
    width = 12  # of its place in the frame

    # The supervisor sets these. `report` takes a chip and all the faults that it has now.
    report: Callable[[int, list[Fault]], None]
    refresh: Callable[[], None]  # build and publish the frame again

    def __init__(self, cfg: dict[str, Any], plan: Plan, port: Port) -> None:
        self.cfg = cfg
        self.plan = plan
        self.port = port
        self.count: int = cfg["count"]
        self.zone_of = plan.zone_of
        self.dead: set[int] = set()  # chips that the others go on without
        self.warnings: list[tuple[str, int]] = []  # from the last start-up, each with its chip

    def warn(self, chip: int, message: str) -> None:
        """Tell of something odd about a chip that runs all the same."""
        self.warnings.append((message, chip))
        hooks.event("warning chip=%d: %s" % (chip, message))

    def used(self, chip: int) -> int:
        """A bit for each of the chip's channels that has a zone."""
        mask = 0
        for channel in range(self.CHANNELS):
            mask |= (self.zone_of[chip * self.CHANNELS + channel] < self.plan.zones) << channel
        return mask

    def batches(self, groups: list[list[Step]]) -> list[tuple[int, int]]:
        """Split groups of steps into (first, end) ranges that each fit the gap after a frame."""
        ranges = []
        first = total = 0
        for index, steps in enumerate(groups):
            duration = self.port.pace.duration_us(steps)
            if index > first and total + duration > self.port.gap_us:
                ranges.append((first, index))
                first, total = index, 0
            total += duration
        return ranges + [(first, len(groups))] if groups else []

    def finish(self, frame: Program) -> None:
        """Complete a frame whose codes have just been packed. It must not allocate."""

    def dark(self) -> Program:
        """What puts the LEDs out, beyond EN going low, whatever state the chips are in."""
        return self.port.nothing

    def measure(self, chip: int) -> Task:
        """Return what the chip can measure: `drain_v` for each channel, `temperature_c`."""
        raise Error(
            "unsupported", "the %s measures nothing; see its status with reg" % self.cfg["chip"]
        )

    def status(self) -> dict[str, Any]:
        return {}

    def unknown(self, name: Any) -> Error:
        shown = "0x%03x" % name if type(name) is int else name
        return Error(
            "unknown",
            "the %s has no register %s%s; reg CHIP lists them"
            % (self.cfg["chip"], shown, hint(str(name), self.names())),
        )

    if TYPE_CHECKING:  # what each driver adds: as methods, these would only take heap

        def layout(self) -> tuple[list[int], list[int]]:
            """The channels in the order they are sent, and (bit position, codes) for each run."""
            raise NotImplementedError

        def probe(self) -> Task:
            """Wake the chips, dark, from EN low. Return a ChipError for each thing that is wrong.

            Those for chips that the rest can do without have their chip in `dead`.
            """
            raise NotImplementedError

        def start(self) -> Task:
            """Set the chips up and verify it. Frames begin, or stop being dark, after this."""
            raise NotImplementedError

        def update(self, cfg: dict[str, Any], plan: Plan) -> Task:
            """Change to new settings while frames run. Wires and frame have the same shape."""
            raise NotImplementedError

        def watch(self) -> Task:
            """Report faults for ever, allocating nothing while all is as it was.

            Raise ChipError when the chips must be set up again.
            """
            raise NotImplementedError

        def names(self) -> list[str]:
            """The register fields."""
            raise NotImplementedError

        def read(self, chip: int, names: list[Any]) -> Task:
            """Return the values of these fields, or of these addresses."""
            raise NotImplementedError

        def write(self, chip: int, name: Any, value: int) -> Task:
            raise NotImplementedError


def read_only(name: Any) -> Error:
    return Error("read_only", "%s can only be read" % name)


def managed(name: Any, how: str) -> Error:
    return Error("managed", "the firmware depends on %s; use %s" % (name, how))
