"""Checks the wiring with the LEDs dark, and says what to look at."""

from backlight.run.vsync import LOST, RIGHT, UNKNOWN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Driver, Task
    from backlight.controller import Controller

TRANSIENT = True


def run(controller: Controller) -> list[dict[str, Any]]:
    supervisor = controller.supervisor
    try:
        supervisor.ask(supervisor.suspend)
        results: list[dict[str, Any]] = supervisor.scheduler.run(_check(supervisor.driver))
    finally:
        supervisor.ask(supervisor.restart)
    controller.wait()
    if all(result["ok"] for result in results):
        faults = [fault for fault in controller.faults() if fault["message"]]
        results += [
            _result(fault["kind"], False, fault["message"], fault["chip"]) for fault in faults
        ]
        if controller.state == "running":
            results += [_result("warning", True, *each) for each in supervisor.driver.warnings]
            if controller.config["drive.read_back"]:
                results.append(_result("set_up", True, "the settings read back as written"))
    return results


def _result(check: str, ok: bool, message: str, chip: int | None = None) -> dict[str, Any]:
    return {"check": check, "ok": ok, "chip": chip, "message": message}


def _check(driver: Driver) -> Task:
    results = []
    if driver.cfg["vsync.source"] != "chip":  # which start-up itself checks
        results.append((yield from _vsync(driver)))
    driver.warnings.clear()
    errors = yield from driver.probe()
    driver.port.enable(0)
    results += [_result(error.code, False, error.message, error.chip) for error in errors]
    if not driver.cfg["drive.read_back"]:
        results.append(_result("warning", True, "drive.read_back is false, so no chip is checked"))
    elif not errors:
        results.append(
            _result(
                "chips", True, "%d x %s answer as they should" % (driver.count, driver.cfg["chip"])
            )
        )
    return results


def _vsync(driver: Driver) -> Task:
    cfg, vsync = driver.cfg, driver.port.vsync
    vsync.expect()
    while (verdict := driver.port.follow()) == UNKNOWN:
        yield 10
    hz = vsync.hz()
    if verdict == RIGHT:
        return _result("vsync", True, "%.1f Hz" % (hz or cfg["vsync.hz"]))
    if verdict == LOST:
        advice = 'check that wire and the video source, or set vsync.source = "generated"'
        message = "no pulses at GPIO %d; %s" % (cfg["pins.vsync"], advice)
        return _result("vsync_lost", False, message)
    rate = "%.1f Hz" % hz if hz else "pulses with no steady rate"
    message = "%s at GPIO %d, and vsync.hz is %g; check the video mode, and the wire for noise"
    return _result("vsync_rate", False, message % (rate, cfg["pins.vsync"], cfg["vsync.hz"]))
