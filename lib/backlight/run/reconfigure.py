"""Changes settings: while frames run if the chips allow that, and else with a restart."""

import gc

from backlight import hooks, loader
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Plan, Settings
    from backlight.controller import Controller

TRANSIENT = True

# A change begins only with this much free, so that it seldom has to be undone.
_HEADROOM_BYTES = 12_000
_LIVE_VSYNC_KEYS = ("vsync.on_loss", "vsync.follow")  # the port is built on the others


def configure(controller: Controller, changes: Settings, may_wait: bool = True) -> None:
    """The check runs straight from here: its imports nest deeply, and an RP2's stack is small."""
    controller.check_open()
    if not isinstance(changes, dict):
        raise Error("range", 'give a dict such as {"zones.gamma": 2.2}, not %r' % (changes,))
    if may_wait:
        controller.supervisor.scheduler.check_may_wait()
    try:
        controller.changing = True
        with loader.borrowing:
            from backlight.board.check import change

            cfg, plan = change(controller.config, controller.plan, changes, controller.originals)
        del change
        _switch(controller, changes, cfg, plan, may_wait)
    finally:
        controller.changing = False
    if may_wait:
        controller.wait()


def defaults(controller: Controller) -> None:
    with loader.borrowing:
        from backlight.run import settings
    changes: Settings = {key: None for key in controller.originals}
    changes["zones.brightness_percent"] = None
    controller.check_open()
    controller.supervisor.scheduler.check_may_wait()
    settings.delete()
    controller.fill(0)
    controller.show()
    configure(controller, changes)
    controller.on()


def follow(controller: Controller, hz: float) -> str:
    """From a callback: change to a new VSYNC rate. Return why not, if the chips cannot."""
    try:
        configure(controller, {"vsync.hz": round(hz)}, False)
    except Error as error:
        return error.message
    return ""


def _switch(
    controller: Controller, changes: Settings, cfg: Settings, plan: Plan, may_wait: bool
) -> None:
    old_cfg, old_plan, old_originals = controller.config, controller.plan, controller.originals
    if gc.mem_free() < _HEADROOM_BYTES:
        gc.collect()
        if gc.mem_free() < _HEADROOM_BYTES:
            raise loader.no_memory()
    originals = dict(old_originals)
    for key, value in changes.items():
        if value is None:
            originals.pop(key, None)
        elif key not in originals:
            originals[key] = old_plan.given(old_cfg, key)
    controller.originals = originals
    live = may_wait and controller.state == "running"
    before = controller.state, controller.supervisor.tries, controller.supervisor.pause_ms
    try:
        if not (live and _same_shape(controller, cfg, plan) and _update(controller, cfg, plan)):
            _restart(controller, cfg, plan, before)
    except MemoryError:
        controller.originals = old_originals
        _restart(controller, old_cfg, old_plan, before)
        if may_wait:
            controller.wait()
        raise loader.no_memory()
    if "zones.brightness_percent" in changes:
        controller.brightness = cfg["zones.brightness_percent"] / 100
    for key, message in plan.warnings.items():
        if old_plan.warnings.get(key) != message:
            hooks.event("warning %s: %s" % (key, message))


def _same_shape(controller: Controller, cfg: Settings, plan: Plan) -> bool:
    """Whether the port, its frames and the chips' start-up can stay as they are."""
    old = controller.plan
    if plan is old:
        return True
    for key in cfg:
        if key.startswith("vsync.") and key not in _LIVE_VSYNC_KEYS:
            if cfg[key] != controller.config[key]:
                return False
    # A stored rate was worked out in the PC's precision.
    for (_, hz), (_, old_hz) in zip(plan.clocks, old.clocks):
        if abs(hz / old_hz - 1) > 1e-5:
            return False
    return (
        plan.frame == old.frame
        and plan.wires.hz == old.wires.hz
        and plan.zone_of == old.zone_of
        and plan.restart == old.restart
    )


def _update(controller: Controller, cfg: Settings, plan: Plan) -> bool:
    """False if the chips need a restart after all, or the panel went dark half-way."""
    controller.config, controller.plan = cfg, plan
    controller.output.tune(cfg, plan)
    try:
        controller.supervisor.scheduler.run(controller.supervisor.update(cfg, plan))
    except Error as error:
        if error.code == "memory":
            raise MemoryError
        return False
    return True


def _restart(
    controller: Controller, cfg: Settings, plan: Plan, before: tuple[str, int, int]
) -> None:
    try:
        if controller.state != "closed":  # as it is after a restart that has failed
            controller.supervisor.close()
        controller.connect(cfg, plan, before)
    except BaseException:
        controller.closed = True
        raise
    controller.closed = False
