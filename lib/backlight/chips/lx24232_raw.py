"""The LX24232's fields by name. Writes are held to the same limits as the board file."""

from backlight.chips import lx24232_map as layout
from backlight.chips.driver import managed, read_only
from backlight.chips.lx24232 import CONFIG_STEP, DUTY_STEP
from backlight.errors import whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.lx24232 import Lx24232

_MANAGED = {
    "pwm_frdiv": "config drive.pwm_hz",
    "vsync_edge": "config vsync.edge",
    "vsync_mode": "config drive.sync",
    "cnt_wrap_val": "config vsync.jitter_percent",
    "dbl_psel_clk": "drive.doubled in the board file",
    "adc_on_dly": "config drive.pwm_hz, which it follows",
    "adc_skip": "set or fill, which it follows",
    "adc_rfvdmin": "status, which shows the lowest drain",
    "glb_clr_err": "clear",
}


def names() -> list[str]:
    found = []
    for table in (layout.CONFIG_WRITE, layout.CONFIG_READ, layout.DUTY_WRITE, layout.DUTY_READ):
        found += sorted(table, key=lambda name, table=table: table[name])  # type: ignore[misc]
    return (
        found
        + ["adc_skip"]
        + [
            "%s_%02d" % (stem, channel)
            for stem in ("dtc", "pd")
            for channel in range(layout.CHANNELS)
        ]
    )


def read(driver: Lx24232, chip: int, wanted: list[Any]) -> Task:
    """A field that the chip does not report back reads as what was sent."""
    known = names()
    for name in wanted:
        if name not in known:
            raise driver.unknown(name)
    running = driver.port.streaming
    program = driver.settings() if running else driver.dark()
    yield program
    end = program.at[DUTY_STEP] + 56 * (driver.count - chip)
    duty = int.from_bytes(program.tx[end - 56 : end], "big")
    end = program.at[CONFIG_STEP] + 28 * (driver.count - chip)
    config = int.from_bytes(program.tx[end - 28 : end], "big")
    values = []
    for name in wanted:
        if name in layout.CONFIG_READ:
            values.append(
                driver.get(program, CONFIG_STEP, chip, layout.CONFIG_READ[name], layout.CONFIG)
            )
        elif name in layout.DUTY_READ:
            values.append(driver.get(program, DUTY_STEP, chip, layout.DUTY_READ[name]))
        elif name.startswith("pd_"):
            values.append(driver.phases[chip * layout.CHANNELS + int(name[3:])] if running else 0)
        else:
            place = (436 - 12 * int(name[4:]), 12) if name.startswith("dtc_") else (0, 32)
            low, width = layout.CONFIG_WRITE.get(name) or layout.DUTY_WRITE.get(name) or place
            values.append(
                (config if name in layout.CONFIG_WRITE else duty) >> low & (1 << width) - 1
            )
    return values


def write(driver: Lx24232, chip: int, name: Any, value: int) -> Task:
    if name not in names():
        raise driver.unknown(name)
    if name in layout.CONFIG_READ or name in layout.DUTY_READ:
        raise read_only(name)
    if name in _MANAGED or name.startswith("dtc_"):
        raise managed(name, _MANAGED.get(name, "set or fill"))
    what = "the value of " + name
    if name in layout.DUTY_WRITE:
        if name == "glb_ps_ctrl" and driver.supply is not None:
            raise managed(name, "[supply] in the board file")
        driver.set_control(
            chip, name, whole(what, value, 0, 1023 if name == "glb_ps_ctrl" else layout.TEMPERATURE)
        )
        driver.refresh()
        yield driver.port.nothing
        return
    if name.startswith("pd_"):
        driver.phases[chip * layout.CHANNELS + int(name[3:])] = whole(
            what, value, 0, driver.plan["last_phase"]
        )
    else:
        driver.check_width(name, value, layout.CONFIG_WRITE[name][1])
        if name == "adc_vdsta":
            whole(what + ", at least 5 us,", value, driver.plan["values"][name], 255)
        if name == "glb_curr":
            doubled = driver.cfg["drive.doubled"]
            driver.check_current(
                layout.current_ma(value, driver.cfg["drive.rsense_ohm"], doubled),
                layout.MAX_MA * (1 + doubled),
            )
        driver.values[chip][name] = value
    yield from driver.store()
