"""The LX24232's fields by name. Writes are held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.lx24232 import CONFIG_STEP, DUTY_STEP, PHASE_STEP
from backlight.chips.lx24232 import registers as layout
from backlight.errors import Error, whole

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
    "glb_tmp_ov": "drive.protect in the board file",
    "adc_on_dly": "config drive.adc_on_us",
    "adc_uv": "config drive.open_mv",
    "adc_data2_ch": "adc_data1_ch, or measure",
    "adc_skip": "set or fill, which it follows",
    "adc_rfvdmin": "status, which shows the lowest drain",
    "glb_clr_err": "clear",
}


def names() -> list[str]:
    found = []
    for table in (layout.CONFIG_WRITE, layout.CONFIG_READ, layout.DUTY_WRITE, layout.DUTY_READ):
        found += sorted(table, key=lambda name, table=table: table[name])  # type: ignore[misc]
    found.append("adc_skip")
    for stem in ("dtc", "pd"):
        found += ["%s_%02d" % (stem, channel) for channel in range(layout.CHANNELS)]
    return found


def read(driver: Lx24232, chip: int, wanted: list[Any]) -> Task:
    """A field that the chip does not report back reads as what was sent."""
    known = names()
    for name in wanted:
        if name not in known:
            raise driver.unknown(name)
    program = driver.settings() if driver.set_up else driver.dark()
    yield program
    # The config packet has cleared the valid bits, but the frame before it saw them.
    reply = (driver.port.reply, driver.packets[-1]) if driver.port.streaming else None
    sent = {}
    for step, size in ((CONFIG_STEP, 28), (PHASE_STEP, 56), (DUTY_STEP, 56)):
        end = program.at[step] + size * (driver.count - chip)
        sent[step] = int.from_bytes(program.tx[end - size : end], "big")
    values = []
    for name in wanted:
        if name in layout.CONFIG_READ:
            values.append(driver.get(program, CONFIG_STEP, chip, name))
        elif name in layout.DUTY_READ:
            source, step = reply or (program, DUTY_STEP)
            values.append(driver.get(source, step, chip, name))
        else:
            step, low, width = _place(name)
            values.append(sent[step] >> low & (1 << width) - 1)
    return values


def _place(name: str) -> tuple[int, int, int]:
    """The step that sends a field, its lowest bit and its width."""
    if name in layout.CONFIG_WRITE:
        return (CONFIG_STEP,) + layout.CONFIG_WRITE[name]
    if name.startswith("pd_") or name.startswith("dtc_"):
        return PHASE_STEP if name[0] == "p" else DUTY_STEP, 436 - 12 * int(name[-2:]), 12
    return (DUTY_STEP,) + layout.DUTY_WRITE.get(name, (0, 32))  # the other is ADC_SKIP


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
        most = 1023 if name == "glb_ps_ctrl" else layout.TEMPERATURE
        driver.set_control(chip, name, whole(what, value, 0, most))
        driver.refresh()
        yield driver.port.nothing
        return
    if name.startswith("pd_"):
        driver.set_phase(chip, int(name[3:]), whole(what, value, 0, driver.plan.last_phase))
    else:
        _check(driver, chip, name, value)
        driver.values[chip][name] = value
        cfg, code = driver.cfg, max(each["glb_curr"] for each in driver.values)
        driver.target_mv = layout.drain_mv(code, cfg["drive.rsense_ohm"], cfg["supply.headroom_mv"])
    yield from driver.store()


def _check(driver: Lx24232, chip: int, name: str, value: int) -> None:
    cfg = driver.cfg
    driver.check_width(name, value, layout.CONFIG_WRITE[name][1])
    if name == "adc_vdsta":
        whole("the value of adc_vdsta, at least 5 us,", value, driver.plan.values[name], 255)
    elif name == "glb_prten" and value & ~driver.used(chip):
        message = "a channel with no zone stays disabled; glb_prten can have the bits of 0x%08x"
        raise Error("range", message % driver.used(chip))
    elif name == "glb_curr":
        doubled = cfg["drive.doubled"]
        current = layout.current_ma(value, cfg["drive.rsense_ohm"], doubled)
        driver.check_current(current, layout.MAX_MA * (1 + doubled))
