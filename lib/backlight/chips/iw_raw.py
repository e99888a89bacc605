"""Raw register writes to an iW chip, held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.iw_limits import BASE_HZ, excess
from backlight.chips.iw_setup import store
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver

_MANAGED = {
    "dim_mode": "mode",
    "tv_mode": "config vsync.hz",
    "vsync_cfg": "config vsync.hz",
    "td0": "config drive.td0_us",
    "cali_time_step": "config drive.pwm_hz",
    "cali_cfg": "config drive.calibrate",
    "cg_cfg": "drive.channel_group in the board file",
    "clk_sel": "drive.clock in the board file",
    "ext_clk_en": "drive.clock in the board file",
    "vdac_rvs_en": "drive.vdac_reverse in the board file",
    "soft_rst": "selftest, which resets the chips",
    "direct_pwm": "fill, since direct PWM would leave no way to go dark",
}


def write(driver: IwDriver, chip: int, name: Any, value: int) -> Task:
    registers = driver.registers
    place = registers.place(name)
    address = place[0]
    driver.check_width(name, value, sum(place[at] for at in range(2, len(place), 3)))
    if 0 < address <= driver.CHANNELS:
        raise managed("the brightness registers", "set or fill")
    if address == driver.chip.CLEAR or (address == 0x101 and driver.chip.CLEAR):
        # The iW7023's flags, which a 1 clears, and its ch_en: live state that no image holds.
        yield from registers.transact([(chip, address, 1, [value << place[1]])])
        return
    if registers.slot(address) is None:
        raise read_only(name)
    image = driver.images[chip][:]
    registers.set(image, place, value)
    _audit(driver, driver.images[chip], image)
    if address:
        yield from store(driver, {chip: image}, ((address, place[-3] - address + 1),))
    else:  # every frame carries the control word
        driver.images[chip] = image
        driver.new_control()
        driver.refresh()
        yield driver.port.nothing


def _audit(driver: IwDriver, before: array[int], after: array[int]) -> None:
    registers = driver.registers

    def get(name: str) -> int:
        return registers.get(after, name)

    for name, how in _MANAGED.items():
        if name in driver.plan["fields"] and get(name) != registers.get(before, name):
            raise managed(name, how)
    named = before[:]
    for name in registers.names():
        place = registers.place(name)
        if registers.slot(place[0]) is not None:
            registers.set(named, place, get(name))
    if named != after:
        raise Error("range", "that changes a bit which has no name in the datasheet")
    pwm_hz = BASE_HZ[get("tv_mode")] * (get("pwm_freq") + 1)
    if not BASE_HZ[get("tv_mode")] << get("vsync_cfg") <= pwm_hz <= 2400:
        raise Error(
            "range", "PWM at %d Hz is outside the range from the VSYNC rate to 2400 Hz" % pwm_hz
        )
    if get("cali_time_step") != (pwm_hz <= 500):
        raise managed("cali_time_step, which changes at 500 Hz", "config drive.pwm_hz")
    if get("td_dg1") < get("td0"):
        raise Error("range", "td_dg1 must be at least td0, which is %d" % get("td0"))
    too_much = excess(driver.cfg, driver.chip, get)
    if too_much:
        raise Error("limit", too_much[1])
