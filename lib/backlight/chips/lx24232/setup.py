"""Finds out what is on an LX24232 chain, sets it up, and changes its settings."""

from backlight.chips.chain import diagnose
from backlight.chips.lx24232 import registers
from backlight.chips.lx24232.registers import CONFIG_STEP, DUTY_STEP, MAX_CHAIN, PHASE_STEP
from backlight.errors import ChipError
from backlight.ports.bus import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.lx24232 import Lx24232
    from backlight.chips.lx24232.plan import Lx24232Plan

TRANSIENT = True


def probe(driver: Lx24232) -> Task:
    """Steps 1 to 3 of the "Recommended Start-Up Sequence", with every channel off.

    Each chip's version comes out of the chain before our own config packet does.
    """
    yield 10
    program = driver.dark()
    yield program
    if not driver.cfg["drive.read_back"]:
        return []
    count, known = driver.count, driver.cfg["drive.version"]
    known = [known] if isinstance(known, int) else known
    sent = program.at[CONFIG_STEP]
    found: list[int] = []
    for place in range(MAX_CHAIN + 1):
        at = program.rx_at(CONFIG_STEP) + 28 * place
        reply = bytes(program.rx[at : at + 28])
        echoed = reply == program.tx[sent : sent + 28]
        if echoed or reply == reply[:1] * 28:
            break
        found.append(reply[5] << 8 | reply[6])  # GLB_CHVER
    for place, version in enumerate(found[:count]):
        if version not in known:
            message = "its version reads 0x%04x, not %s; " % (version, _hex(known, " or "))
            if echoed and len(found) == count:  # so the chips do take config packets
                listed = _hex(sorted(set(known + found)), ", ")
                message += "if it is an LX24232, set drive.version = [%s]" % listed
            else:
                message += "check MOD0, MOD1, CLK, count and the chip's type, then drive.version"
            return [ChipError("register_map", count - 1 - place, message)]
    answered = len([version for version in found if echoed or version in known])
    return diagnose(count, answered, echoed, reply[0])


def _hex(versions: list[int], between: str) -> str:
    return between.join("0x%04x" % version for version in versions)


def start(driver: Lx24232) -> Task:
    plan, port = driver.plan, driver.port
    yield int(2 * 4.096 * plan.count_us) + 2  # step 4: two PWM cycles
    if driver.supply:
        driver.supply.reset()
    driver.off = [0] * driver.count
    driver.control[:] = bytes(8 * driver.count)
    driver.set_control(None, "glb_ps_ctrl", driver.trim())
    driver.refresh()
    _take_plan(driver, 0)
    yield from store(driver)  # the current is verified before any channel is enabled
    program = driver.settings()
    for chip in range(driver.count):
        driver.put(program, DUTY_STEP, chip, "glb_clr_err", 1)
    yield program
    _take_plan(driver, plan.values["glb_prten"])  # step 5
    yield from store(driver)
    driver.set_up = True
    port.enable(1)
    if port.has_enable:  # a string that is lit before its supply is up reads as open
        yield driver.cfg["drive.power_up_ms"]


def update(driver: Lx24232, cfg: Settings, plan: Lx24232Plan) -> Task:
    driver.cfg, driver.plan = cfg, plan
    driver.port.set_delay(plan.delay_us)
    _take_plan(driver, plan.values["glb_prten"])
    yield from store(driver)


def store(driver: Lx24232) -> Task:
    """Write `values` twice: each reply shows what the packet before it left."""
    program = driver.settings()
    yield program
    yield driver.copy_frame(program, DUTY_STEP)
    if not driver.cfg["drive.read_back"]:
        return
    for chip in range(driver.count - 1, -1, -1):  # a break hides the chips before it
        values = driver.values[chip]
        ccr = values["sleep_mode"] << 2 | values["sync_out_disable"] << 3
        for name in ("glb_curr", "adc_vdsta", "glb_ccr", "glb_tmp_ov", "adc_on_dly"):
            step = CONFIG_STEP if name + "_r" in registers.CONFIG_READ else DUTY_STEP
            found, wanted = driver.get(program, step, chip, name + "_r"), values.get(name, ccr)
            if found != wanted:
                message = "%s is %d after writing %d; check MOSI, MOD0, MOD1 and CLK"
                message += ", or lower drive.bus_hz"
                raise ChipError("read_back", chip, message % (name, found, wanted))


def _take_plan(driver: Lx24232, enabled: int) -> None:
    plan, program = driver.plan, driver.program
    driver.target_mv = plan.target_mv
    driver.values = [
        dict(plan.values, glb_prten=enabled & driver.used(chip)) for chip in range(driver.count)
    ]
    copy(program.tx, program.at[PHASE_STEP], plan.phases, 0, len(plan.phases))
