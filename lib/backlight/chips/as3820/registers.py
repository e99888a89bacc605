"""The AS3820's registers (§9)."""

TRANSIENT = True

# A field is (address, lowest bit, width), and then for a field in two bytes the same of its high
# part: Tables 1 to 58.
FIELDS: dict[str, tuple[int, ...]] = {
    "curr": (0x01, 0, 8, 0x02, 0, 8),
    "autotoff_uv": (0x03, 7, 1),
    "short_bist_en": (0x03, 6, 1),
    "short_cmp_en": (0x03, 4, 2),
    "retrial_open": (0x03, 3, 1),
    "autotoff_ot": (0x03, 2, 1),
    "open_en": (0x03, 1, 1),
    "autotoff_open": (0x03, 0, 1),
    "xfault_config": (0x04, 6, 2),
    "mode3d_config": (0x04, 4, 2),
    "mode3d": (0x04, 3, 1),
    "dcdcen_config": (0x04, 1, 2),
    "dcdcen": (0x04, 0, 1),
    "fb_sel": (0x05, 0, 8, 0x06, 0, 8),
    "sel_ac": (0x07, 6, 2),
    "fb_ac_off": (0x07, 5, 1),
    "ib_comp": (0x07, 4, 1),
    "dacref_buffer": (0x07, 3, 1),
    "dacref": (0x07, 2, 1),
    "slew_rate": (0x07, 0, 2),
    "shortled": (0x08, 0, 8, 0x09, 0, 8),
    "openled": (0x0A, 0, 8, 0x0B, 0, 8),
    "dac": (0x0D, 0, 2, 0x0C, 0, 8),
    "fb_on": (0x0E, 0, 8, 0x0F, 0, 8),
    "idac_fb1_counter": (0x10, 0, 8),
    "idac_fb2_counter": (0x11, 0, 8),
    "vtrip": (0x12, 6, 2),
    "fb_cnt_man_fb2": (0x12, 5, 1),
    "fb_cnt_man_fb1": (0x12, 4, 1),
    "fbcount_dn_time": (0x12, 2, 2),
    "fbcount_up_time": (0x12, 0, 2),
    "pll_per_sel": (0x13, 7, 1),
    "clocksrc1": (0x13, 6, 1),
    "pwm_rev": (0x13, 5, 1),
    "vsyncdet": (0x13, 4, 1),
    "vsyncedge": (0x13, 3, 1),
    "direct_pwm": (0x13, 2, 1),
    "update_mode": (0x13, 1, 1),
    "clocksrc0": (0x13, 0, 1),
    "pwmper": (0x14, 0, 8, 0x15, 0, 5),
    "lockunlock": (0x36, 0, 8),
    "asic_id": (0x57, 0, 8, 0x58, 0, 8),
    "stat_novsync": (0x60, 7, 1),
    "stat_ot": (0x60, 6, 1),
    "stat_open": (0x60, 5, 1),
    "short_bist": (0x60, 4, 1),
    "vcnt_underflow": (0x60, 3, 1),
    "short2": (0x60, 2, 1),
    "short1": (0x60, 1, 1),
    "power_good": (0x60, 0, 1),
    "pllmulti": (0x62, 0, 8, 0x61, 0, 8),
    "bist_retrial": (0x63, 4, 1),
    "bist_steptime": (0x63, 3, 1),
    "autotoff_bist": (0x63, 2, 1),
    "bist_wait": (0x63, 0, 2),
    "bistmaxstep": (0x64, 0, 8),
    "comp_retrial": (0x65, 5, 1),
    "autotoff_comp": (0x65, 4, 1),
    "comp_level": (0x65, 0, 4),
    "compreg": (0x6C, 0, 8, 0x6D, 0, 8),
}
DELAYS = range(0x16, 0x36, 2)
for _name, _places in (("pwm%ddel", DELAYS), ("pwm%dht", range(0x37, 0x57, 2))):
    for channel, address in enumerate(_places, 1):
        FIELDS[_name % channel] = (address, 0, 8, address + 1, 0, 4)

# Those that are not 0. Table 19 has 0 for 0x63, but its note asks for the wait that §9 gives.
RESET_VALUES = {0x03: 0x84, 0x0C: 0x80, 0x12: 0x05, 0x63: 0x02, 0x64: 0xFF, 0x65: 0x0A}
UNLISTED = range(0x59, 0x60)  # what §9 leaves out above these is for the factory's tests alone
SIZE = 0x66  # of the addresses that hold settings
DACREF_MV = (500, 800)


def field(image: bytes | bytearray, place: tuple[int, ...]) -> int:
    address, low, width = place[:3]
    high = field(image, place[3:]) if place[3:] else 0
    return high << width | image[address] >> low & (1 << width) - 1


def set_field(image: bytearray, place: tuple[int, ...], value: int) -> None:
    address, low, width = place[:3]
    mask = (1 << width) - 1
    image[address] = image[address] & ~(mask << low) | (value & mask) << low
    if place[3:]:
        set_field(image, place[3:], value >> width)


def current_ma(image: bytes, rset_ohm: float) -> float:
    """§8.1.6: the DAC's voltage is across the sense resistor."""
    dacref_mv = DACREF_MV[field(image, FIELDS["dacref"])]
    return dacref_mv * field(image, FIELDS["dac"]) / 1024 / rset_ohm
