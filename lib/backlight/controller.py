"""The REPL API: see docs/api.md."""

import gc

from backlight import loader
from backlight.errors import Error, whole
from backlight.faults import Faults
from backlight.output import BRIGHTNESS, ON, Output
from backlight.pipeline import fill
from backlight.supervisor import Supervisor, connect

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.chip import Chip
    from backlight.faults import Entry

    Table = dict[str, Any]


class Controller:
    """Get one from `backlight.open()`."""

    def __init__(self, board: Table, changes: Table, cfg: Table, plan: Table) -> None:
        self.board = board
        self.changes = changes  # the settings that differ from the board file
        self.rows: int = cfg["zones.rows"]
        self.cols: int = cfg["zones.cols"]
        self.output = Output(plan["zones"])
        self.levels = self.output.levels
        self.closed = False
        self._faults = Faults()
        self._changing = False
        self.brightness = cfg["zones.brightness_percent"] / 100
        self._connect(cfg, plan, False)

    def __enter__(self) -> "Controller":
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return "<backlight %s: %d x %d zones, %s>" % (
            self.config["name"],
            self.rows,
            self.cols,
            self.state,
        )

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, where: int | tuple[int, int]) -> int:
        return self.levels[self._zone(where)]

    def __setitem__(self, where: int | tuple[int, int], level: int) -> None:
        zone, level = self._zone(where), whole("a level", level, 0, 65535)
        self.output.hold()
        self.levels[zone] = level

    def __iter__(self) -> Any:
        return iter(self.levels)

    def _zone(self, where: Any) -> int:
        if type(where) is tuple and len(where) == 2:
            return whole("a row", where[0], 0, self.rows - 1) * self.cols + whole(
                "a column", where[1], 0, self.cols - 1
            )
        return whole("a zone", where, 0, len(self.levels) - 1)

    def fill(self, level: int) -> None:
        whole("a level", level, 0, 65535)
        self.output.hold()
        fill(self.levels, len(self.levels), level)

    def show(self) -> None:
        """Publish the levels for the next VSYNC. It does not wait, and allocates nothing."""
        if self.closed:
            self.check_open()
        self.output.show()

    def pattern(self, name: str, level: int = 65535, step_ms: int = 500) -> None:
        self.check_open()
        loader.borrow("patterns").show(self, name, level, step_ms)

    @property
    def brightness(self) -> float:
        return self.output.factors[BRIGHTNESS]

    @brightness.setter
    def brightness(self, share: float) -> None:
        if type(share) not in (int, float) or not 0 <= share <= 1:
            raise Error("range", "brightness must be from 0 to 1, not %r" % (share,))
        self.output.scale(BRIGHTNESS, share)

    @property
    def is_on(self) -> bool:
        return bool(self.output.factors[ON])

    def on(self) -> None:
        self.output.scale(ON, 1)

    def off(self) -> None:
        self.output.scale(ON, 0)

    @property
    def current_ma(self) -> float:
        """The LED current of the mode in use, as the chip makes it."""
        current: float = self.plan["current_ma"]
        return current

    @current_ma.setter
    def current_ma(self, current: float) -> None:
        if type(current) not in (int, float):
            raise Error("range", "the current must be a number, in mA, not %r" % (current,))
        own = self.config["drive.mode"] == "scan" and self.config["drive.scan_current_ma"]
        self.configure({"drive.scan_current_ma" if own else "drive.current_ma": current})

    def mode(self, name: str, duty_percent: float | None = None) -> None:
        changes: Table = {"drive.mode": name}
        if duty_percent is not None:
            changes["drive.scan_duty_percent"] = duty_percent
        self.configure(changes)

    def configure(self, changes: Table) -> None:
        """Change board keys, all or none. None puts a key back to the board file's value."""
        self.check_open()
        if not isinstance(changes, dict):
            raise Error("range", 'give a dict such as {"zones.gamma": 2.2}, not %r' % (changes,))
        self.supervisor.scheduler.check_may_wait()
        self._change(changes, self.state == "running")
        self.wait()

    def _change(self, changes: Table, live: bool) -> None:
        try:
            self._changing = True
            wanted = dict(self.changes)
            wanted.update(changes)
            cfg, plan = loader.check_board(self.board, wanted)
            self.changes = {key: cfg[key] for key, value in wanted.items() if value is not None}
            if live and plan["shape"] == self.plan["shape"] and self.state == "running":
                self._update(cfg, plan)
            else:
                self._reconnect(cfg, plan)
            if "zones.brightness_percent" in changes:
                self.brightness = cfg["zones.brightness_percent"] / 100
        finally:
            self._changing = False

    def _update(self, cfg: Table, plan: Table) -> None:
        self.config, self.plan = cfg, plan
        self.output.tune(cfg, plan)
        try:
            self.supervisor.scheduler.run(self.supervisor.update(cfg, plan))
        except Error:  # the panel went dark half-way: it must come back with the new settings
            self._reconnect(cfg, plan)

    def _reconnect(self, cfg: Table, plan: Table) -> None:
        latched = self.state == "fault"  # only `clear` ends that
        try:
            self.supervisor.close()
            self._faults.update("vsync", {})
            self._connect(cfg, plan, latched)
        except BaseException:
            self.closed = True
            raise

    def _connect(self, cfg: Table, plan: Table, latched: bool) -> None:
        self.config, self.plan = cfg, plan
        self.output.tune(cfg, plan)
        gc.collect()
        self.supervisor = Supervisor(connect(cfg, plan), self.output, self._faults, self._follow)
        try:
            self.supervisor.open(latched)
        except BaseException:
            self.supervisor.close()
            raise

    def _follow(self, hz: float) -> bool:
        """VSYNC has a new rate: change to it, if the chips can."""
        if self._changing:
            return False
        try:
            self._change({"vsync.hz": round(hz)}, False)
        except Error:
            return False
        return True

    @property
    def state(self) -> str:
        return self.supervisor.state

    def wait(self) -> None:
        """Return when start-up has ended. `state` says how."""
        while self.state == "starting":
            self.supervisor.settle()  # a new VSYNC rate can replace it meanwhile

    @property
    def chips(self) -> list[Chip]:
        chip = loader.load("chip").Chip
        return [chip(self, index) for index in range(self.config["count"])]

    def status(self) -> Table:
        status: Table = loader.load("report").status(self)
        return status

    def timing(self) -> Table:
        timing: Table = loader.load("report").timing(self)
        return timing

    def faults(self) -> list[Entry]:
        """The faults that are present now."""
        return self._faults.present()

    def fault_log(self) -> list[Entry]:
        return list(self._faults.log)

    @property
    def on_fault(self) -> Callable[[Entry], None] | None:
        return self._faults.callback

    @on_fault.setter
    def on_fault(self, callback: Callable[[Entry], None] | None) -> None:
        if callback is not None and not callable(callback):
            raise Error("range", "on_fault must be a function of one argument, or None")
        self._faults.callback = callback

    def clear(self) -> None:
        """Empty the log. If any fault is present, set the chips up again."""
        self.check_open()
        self.supervisor.ask(self.supervisor.clear)
        self.wait()

    def selftest(self) -> list[Table]:
        self.check_open()
        results: list[Table] = loader.borrow("selftest").run(self)
        return results

    def save(self) -> None:
        loader.borrow("settings").save(self)

    def defaults(self) -> None:
        """Go back to the board file, dark, and delete the saved settings."""
        changes: Table = {key: None for key in self.changes}
        changes["zones.brightness_percent"] = None
        self.check_open()
        self.fill(0)
        self.show()
        self.configure(changes)
        self.on()
        loader.borrow("settings").delete()

    def close(self) -> None:
        """Go dark, and give back every pin's hardware, timer and interrupt."""
        if not self.closed:
            try:
                self.supervisor.close()
            finally:
                self.closed = True

    def check_open(self) -> None:
        if self.closed:
            raise Error("closed", "this controller is closed; backlight.open() starts a new one")
