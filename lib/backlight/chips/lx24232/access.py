"""The LX24232's fields by name. Writes are held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.lx24232 import registers
from backlight.chips.lx24232.registers import CONFIG_STEP, DUTY_STEP, PHASE_STEP
from backlight.chips.lx24232.setup import store
from backlight.errors import Error, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.lx24232 import Lx24232
    from backlight.chips.lx24232.plan import Lx24232Plan

TRANSIENT = True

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
    for table in (
        registers.CONFIG_WRITE,
        registers.CONFIG_READ,
        registers.DUTY_WRITE,
        registers.DUTY_READ,
    ):
        found += sorted(table, key=lambda name, table=table: table[name])  # type: ignore[misc]
    found.append("adc_skip")
    for stem in ("dtc", "pd"):
        found += ["%s_%02d" % (stem, channel) for channel in range(registers.CHANNELS)]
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
        if name in registers.CONFIG_READ:
            values.append(driver.get(program, CONFIG_STEP, chip, name))
        elif name in registers.DUTY_READ:
            source, step = reply or (program, DUTY_STEP)
            values.append(driver.get(source, step, chip, name))
        else:
            step, low, width = _place(name)
            values.append(sent[step] >> low & (1 << width) - 1)
    return values


def _place(name: str) -> tuple[int, int, int]:
    """The step that sends a field, its lowest bit and its width."""
    if name in registers.CONFIG_WRITE:
        return (CONFIG_STEP,) + registers.CONFIG_WRITE[name]
    if name.startswith("pd_") or name.startswith("dtc_"):
        return PHASE_STEP if name[0] == "p" else DUTY_STEP, 436 - 12 * int(name[-2:]), 12
    return (DUTY_STEP,) + registers.DUTY_WRITE.get(name, (0, 32))  # the other is ADC_SKIP


def write(driver: Lx24232, chip: int, name: Any, value: int) -> Task:
    cfg = driver.cfg
    if name not in names():
        raise driver.unknown(name)
    check(cfg, driver.plan, name, value)
    if name == "glb_prten" and value & ~driver.used(chip):
        message = "a channel with no zone stays disabled; glb_prten can have the bits of 0x%08x"
        raise Error("range", message % driver.used(chip))
    if name in registers.DUTY_WRITE:
        driver.set_control(chip, name, value)
        driver.refresh()
        yield driver.port.nothing
        return
    if name in registers.CONFIG_WRITE:
        driver.values[chip][name] = value
        code = max(each["glb_curr"] for each in driver.values)
        driver.target_mv = registers.drain_mv(
            code, cfg["drive.rsense_ohm"], cfg["supply.headroom_mv"]
        )
    else:
        step, low, width = _place(name)
        driver.program.put(step, 448 * (driver.count - chip) - low - width, width, value)
    yield from store(driver)


def check(cfg: Settings, plan: Lx24232Plan, name: str, value: int) -> None:
    """Refuse what neither `reg` nor [drive.registers] may write to a field."""
    if name in registers.CONFIG_READ or name in registers.DUTY_READ:
        raise read_only(name)
    if name in _MANAGED or name.startswith("dtc_"):
        raise managed(name, _MANAGED.get(name, "set or fill"))
    if name == "glb_ps_ctrl" and cfg["supply.polarity"]:
        raise managed(name, "[supply] in the board file")
    what, low, high = "the value of " + name, 0, (1 << _place(name)[2]) - 1
    if name == "adc_vdsta":
        what, low = what + ", at least 5 us,", plan.settling
    elif name == "adc_data1_ch":
        high = registers.TEMPERATURE
    elif name.startswith("pd_"):
        high = plan.last_phase
    whole(what, value, low, high)
    if name == "glb_curr":
        doubled = cfg["drive.doubled"]
        peak_ma = registers.current_ma(value, cfg["drive.rsense_ohm"], doubled)
        limit = min(cfg["limits.max_current_ma"], registers.MAX_MA * (1 + doubled))
        if peak_ma > limit + 1e-3:
            message = "that would drive %.4g mA, and the limit is %g mA"
            raise Error("limit", message % (peak_ma, limit))
