"""The two programs that are measured, on emulated Picos, behind one interface."""

import copy
import statistics
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from backlightctl import boards, frames
from backlightctl.bench import timeline
from backlightctl.errors import ToolError
from backlightctl.sim.emulator import Emulator

# No shipped Pico board uses these.
_MARK_GPIO = 27
_GAUGE_GPIO = 28


def board(name: str, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A shipped board with these dotted keys changed. Raises BoardFileError if it is refused."""
    data = copy.deepcopy(boards.load(name).data)
    for key, value in (changes or {}).items():
        table, _, inner = key.rpartition(".")
        (data.setdefault(table, {}) if table else data)[inner] = value
    return boards.check(data, name, allow_made_up=True).for_simulator()


def emulate(data: Mapping[str, Any], main: str | None = None) -> Emulator:
    """With `main`, that runs in the firmware's place."""
    files = {
        path.name: path.read_bytes() for path in (Path(__file__).parent / "device").glob("*.py")
    }
    files = {f"bench/{name}": source for name, source in files.items()}
    if main is not None:
        files |= {"boot.py": b"import sys\nsys.path.append('/bench')", "main.py": main.encode()}
    return Emulator(data, files=files)


class Subject(ABC):
    """A booted board, with its console running and frames on the wires."""

    IMPORTS: str  # defines `levels`, `show` and `serve` at the REPL
    FRAMES: int  # to time

    def __init__(self, data: Mapping[str, Any], main: str | None) -> None:
        self.board = data
        self.zones: int = data["zones"]["rows"] * data["zones"]["cols"]
        self.period_ns: float = 1e9 / data["vsync"]["hz"]
        self.emulator = emulate(data, main)
        self.emulator.boot()
        self.ready_ns = self.now
        self.sent = 0  # streamed frames, which are numbered from 1

    @property
    def now(self) -> int:
        return self.emulator.clock.now

    @abstractmethod
    def encode(self, levels: Sequence[int]) -> bytes:
        """A 12-bit frame for its console."""

    def evaluate(self, code: str) -> str:
        """Leaves it at the REPL."""
        prelude = "import sys\nif '/bench' not in sys.path: sys.path.append('/bench')\n"
        return self.emulator.repl(f"{prelude}{self.IMPORTS}\n{code}", 20_000)

    def type(self, line: str, event: str) -> None:
        """Start something at the REPL that does not return, and wait until it says `event`."""
        self.expect(event, lambda: self.emulator.usb.write(line.encode() + b"\r"))

    def expect(self, event: str, cause: Any) -> str:
        events, seen = self.emulator.events, len(self.emulator.events)

        def found() -> list[str]:
            return [each for each in events[seen:] if each.startswith(event)]

        cause()
        self.emulator.run_until(found, 5000)
        return found()[0]

    def serve(self, gauge: bool = False) -> None:
        """Start the console afresh."""
        self.evaluate(f"import gauge\ngauge.watch({_GAUGE_GPIO})" if gauge else "")
        self.type("serve()", "! ready")
        self.emulator.run(20)

    def free_bytes(self, collect: bool) -> int:
        """Calls must take turns: with `collect`, then without. Needs `serve(gauge=True)`."""
        net = self.emulator.bench.gpio[_GAUGE_GPIO]
        return int(self.expect("! heap", lambda: net.drive(int(collect))).split()[-1])

    def record(self, since_ns: int) -> timeline.Record:
        """The whole VSYNC periods between then and now."""
        vsyncs = [each for each in self.emulator.bench.vsync_ns if each >= since_ns]
        self.emulator.run(1)  # a burst counts once it has ended
        opens_ns = 1000 * self.board["drive"].get("td0_us", 0)
        return timeline.judge(vsyncs, self.emulator.panel.bursts, self.board["count"], opens_ns)

    def frame_ns(self, show: str = "show") -> float:
        """The median time of `show` for new levels, less that of a function that does nothing."""
        return self._median_ns(show, "levels", self.FRAMES) - self._median_ns("int", "[]", 5)

    def _median_ns(self, show: str, levels: str, count: int) -> float:
        edges: list[int] = []

        def note(_level: int) -> None:
            edges.append(self.now)

        net = self.emulator.bench.gpio[_MARK_GPIO]
        net.watch(note)
        self.evaluate(f"import probe\nprobe.time_frames({_MARK_GPIO}, {levels}, {show}, {count})")
        net.unwatch(note)
        return statistics.median(b - a for a, b in zip(edges[::2], edges[1::2], strict=True))

    def bytes_per_frame(self) -> float:
        code = f"import probe\nprint(probe.allocated(show, {self.FRAMES}))"
        return int(self.evaluate(code).split()[-1]) / self.FRAMES


class Firmware(Subject):
    IMPORTS = (
        "import backlight\nfrom backlight.console import serve\n"
        "levels, show = backlight.running().levels, backlight.running().show"
    )
    FRAMES = 15

    def __init__(self, data: Mapping[str, Any]) -> None:
        super().__init__(data, None)
        emulator = self.emulator
        emulator.run_until(lambda: "! state running" in emulator.events, 4000, step_ms=1)
        self.running_ns = self.now
        emulator.run(150)  # the first look at each chip's status is still part of start-up

    def encode(self, levels: Sequence[int]) -> bytes:
        return frames.encode(levels, 12, self.sent)

    def check_rules(self) -> None:
        if violations := self.emulator.panel.violations:
            raise ToolError(f"the firmware broke a rule of the datasheet: {violations[0]}")


class Baseline(Subject):
    IMPORTS = "import baseline\nfrom baseline import levels, serve, show"
    FRAMES = 3

    def __init__(self, data: Mapping[str, Any]) -> None:
        start = "baseline.start()" if data["chip"] == "iw7032" else ""
        super().__init__(data, f"import baseline\n{start}\nbaseline.serve()")

    def encode(self, levels: Sequence[int]) -> bytes:
        packed = bytes.fromhex("".join(f"{level >> 4:03x}" for level in levels))
        return b"\x02" + packed.replace(b"\x03", b"\x04")  # it has no defence against Ctrl-C

    def evaluate(self, code: str) -> str:
        # Its handler swallows Ctrl-C, and takes half the CPU, which is no part of building a frame.
        self.emulator.bench.video.stop()
        try:
            return super().evaluate(code)
        finally:
            self.emulator.bench.video.start(1e9 / self.period_ns)
