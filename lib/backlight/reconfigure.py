"""Changes settings: while frames run if the chips allow that, and else with a restart."""

from backlight import loader
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.controller import Controller, Table


def configure(controller: Controller, changes: Table) -> None:
    controller.check_open()
    if not isinstance(changes, dict):
        raise Error("range", 'give a dict such as {"zones.gamma": 2.2}, not %r' % (changes,))
    controller.supervisor.scheduler.check_may_wait()
    _change(controller, changes, True)
    controller.wait()


def set_current(controller: Controller, current_ma: float) -> None:
    if type(current_ma) not in (int, float):
        raise Error("range", "the current must be a number, in mA, not %r" % (current_ma,))
    own = controller.config["drive.mode"] == "scan" and controller.config["drive.scan_current_ma"]
    configure(controller, {"drive.scan_current_ma" if own else "drive.current_ma": current_ma})


def set_mode(controller: Controller, name: str, duty_percent: float | None) -> None:
    changes: Table = {"drive.mode": name}
    if duty_percent is not None:
        changes["drive.scan_duty_percent"] = duty_percent
    configure(controller, changes)


def defaults(controller: Controller) -> None:
    changes: Table = {key: None for key in controller.changes}
    changes["zones.brightness_percent"] = None
    controller.check_open()
    controller.supervisor.scheduler.check_may_wait()
    loader.borrow("settings").delete()
    controller.fill(0)
    controller.show()
    configure(controller, changes)
    controller.on()


def follow(controller: Controller, hz: float) -> str:
    """From a callback: change to a new VSYNC rate. Return why not, if the chips cannot."""
    try:
        _change(controller, {"vsync.hz": round(hz)}, False)
    except Error as error:
        return error.message
    return ""


def _change(controller: Controller, changes: Table, may_wait: bool) -> None:
    try:
        controller.changing = True
        wanted = dict(controller.changes)
        wanted.update(changes)
        cfg, plan = loader.check_board(controller.board, wanted)
        controller.changes = {key: cfg[key] for key, value in wanted.items() if value is not None}
        live = may_wait and plan["shape"] == controller.plan["shape"]
        if not (live and controller.state == "running" and _update(controller, cfg, plan)):
            _restart(controller, cfg, plan)
        if "zones.brightness_percent" in changes:
            controller.brightness = cfg["zones.brightness_percent"] / 100
    finally:
        controller.changing = False


def _update(controller: Controller, cfg: Table, plan: Table) -> bool:
    """False if the panel went dark half-way: it must come back with the new settings."""
    controller.config, controller.plan = cfg, plan
    controller.output.tune(cfg, plan)
    try:
        controller.supervisor.scheduler.run(controller.supervisor.update(cfg, plan))
    except Error:
        return False
    return True


def _restart(controller: Controller, cfg: Table, plan: Table) -> None:
    before = controller.state, controller.supervisor.tries, controller.supervisor.pause_ms
    try:
        controller.supervisor.close()
        controller.connect(cfg, plan, before)
    except BaseException:
        controller.closed = True
        raise
