"""One chip's registers and measurements: `bl.chips[n]`."""

from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.controller import Controller

TRANSIENT = True


class Chip:
    def __init__(self, controller: Controller, index: int) -> None:
        self._controller = controller
        self.index = index

    def __repr__(self) -> str:
        return "<%s %d>" % (self._controller.config["chip"], self.index)

    def names(self) -> list[str]:
        return self._controller.supervisor.driver.names()

    def read(self, name: str | int) -> int:
        """A field by its name in the datasheet, or a register by its address."""
        value: int = self._read([_clean(name)])[0]
        return value

    def dump(self) -> dict[str, int]:
        names = self.names()
        return dict(zip(names, self._read(names)))

    def write(self, name: str | int, value: int) -> None:
        self._run(self._controller.supervisor.driver.write(self.index, _clean(name), value), True)

    def measure(self) -> dict[str, Any]:
        self._check_wired()
        found: dict[str, Any] = self._run(
            self._controller.supervisor.driver.measure(self.index), True
        )
        return found

    def _read(self, names: list[Any]) -> Any:
        self._check_wired()
        return self._run(self._controller.supervisor.driver.read(self.index, names), False)

    def _check_wired(self) -> None:
        if not self._controller.config["drive.read_back"]:
            raise Error("unsupported", "drive.read_back is false, so the chips cannot be read")

    def _run(self, task: Task, needs_set_up: bool) -> Any:
        self._controller.check_open()
        self._controller.wait()
        return self._controller.supervisor.scheduler.run(self._guarded(task, needs_set_up))

    def _guarded(self, task: Task, needs_set_up: bool) -> Task:
        supervisor = self._controller.supervisor
        driver, state = supervisor.driver, supervisor.state
        if needs_set_up and (state != "running" or self.index in driver.dead):
            why = "it does not answer" if state == "running" else "the state is " + state
            raise Error("not_ready", "chip %d is not set up: %s; see faults" % (self.index, why))
        if state in ("running", "starting") or not driver.EN_RESETS:
            return (yield from task)
        # EN holds the chips in reset. Out of it they are dark, and can be read.
        driver.port.enable(1)
        try:
            yield 20
            return (yield from task)
        finally:
            driver.port.enable(0)


def _clean(name: Any) -> Any:
    if type(name) not in (str, int):
        raise Error("unknown", "a register is a name or an address, not %r" % (name,))
    return name.lower() if type(name) is str else name
