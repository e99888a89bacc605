"""The AS3820's registers (§9), by the names of Tables 1 to 58."""

from backlightctl.sim.models.registers import Field, field, joined

CHANNELS = 16
EVERY = (1 << CHANNELS) - 1
ADDRESSES = 128

PWM_CTRL = 0x13
LOCKUNLOCK = 0x36
STATUS = 0x60
HIGH_TIMES = range(0x37, 0x57)
PWM_SETTINGS = frozenset({*range(0x14, 0x36), *HIGH_TIMES})

# §8.5.2. Each group has its bit in what LOCKUNLOCK reads.
GROUP_1 = frozenset({*range(0x01, 0x08), *range(0x0E, 0x14), 0x63, 0x64, 0x65})
GROUP_2 = frozenset({0x0C, 0x0D, 0x14, 0x15, 0x61, 0x62})
LOCK_BITS = dict.fromkeys(GROUP_1, 1) | dict.fromkeys(GROUP_2, 2)

CLEARED_BY_ONES = {0x08: 0xFF, 0x09: 0xFF, 0x0A: 0xFF, 0x0B: 0xFF, STATUS: 0x0E}
COUNTERS = {0x10: "fb_cnt_man_fb1", 0x11: "fb_cnt_man_fb2"}  # and what lets each be written
READ_ONLY = frozenset({0x57, 0x58, 0x6C, 0x6D})
UNUSED = frozenset(range(0x59, 0x60))
FACTORY = frozenset({*range(0x66, 0x6C), *range(0x6E, ADDRESSES)})


def _pair(address: int, bits: int) -> Field:
    """Two registers, the low byte first."""
    return joined(field(address, 7, 0), field(address + 1, bits - 9, 0))


FIELDS = {
    "curr": _pair(0x01, 16),
    "autotoff_uv": field(0x03, 7, reset=1),
    "short_bist_en": field(0x03, 6),
    "short_cmp_en": field(0x03, 5, 4),
    "retrial_open": field(0x03, 3),
    "autotoff_ot": field(0x03, 2, reset=1),
    "open_en": field(0x03, 1),
    "autotoff_open": field(0x03, 0),
    "xfault_config": field(0x04, 7, 6),
    "mode3d_config": field(0x04, 5, 4),
    "mode3d": field(0x04, 3),
    "dcdcen_config": field(0x04, 2, 1),
    "dcdcen": field(0x04, 0),
    "fb_sel": _pair(0x05, 16),
    "sel_ac": field(0x07, 7, 6),
    "fb_ac_off": field(0x07, 5),
    "ib_comp": field(0x07, 4),
    "dacref_buffer": field(0x07, 3),
    "dacref": field(0x07, 2),
    "slew_rate": field(0x07, 1, 0),
    "shortled": _pair(0x08, 16),
    "openled": _pair(0x0A, 16),
    "dac": joined(field(0x0D, 1, 0), field(0x0C, 7, 0), reset=0x200),
    "fb_on": _pair(0x0E, 16),
    "idac_fb1_counter": field(0x10, 7, 0),
    "idac_fb2_counter": field(0x11, 7, 0),
    "vtrip": field(0x12, 7, 6),
    "fb_cnt_man_fb2": field(0x12, 5),
    "fb_cnt_man_fb1": field(0x12, 4),
    "fbcount_dn_time": field(0x12, 3, 2, reset=1),
    "fbcount_up_time": field(0x12, 1, 0, reset=1),
    "pll_per_sel": field(PWM_CTRL, 7),
    "clocksrc1": field(PWM_CTRL, 6),
    "pwm_rev": field(PWM_CTRL, 5),
    "vsyncdet": field(PWM_CTRL, 4),
    "vsyncedge": field(PWM_CTRL, 3),
    "direct_pwm": field(PWM_CTRL, 2),
    "update_mode": field(PWM_CTRL, 1),
    "clocksrc0": field(PWM_CTRL, 0),
    "pwmper": _pair(0x14, 13),
    **{f"pwm{n + 1}del": _pair(0x16 + 2 * n, 12) for n in range(CHANNELS)},
    "lockunlock": field(LOCKUNLOCK, 1, 0),
    **{f"pwm{n + 1}ht": _pair(0x37 + 2 * n, 12) for n in range(CHANNELS)},
    "asic_id": _pair(0x57, 16),
    "stat_novsync": field(STATUS, 7),
    "stat_ot": field(STATUS, 6),
    "stat_open": field(STATUS, 5),
    "short_bist": field(STATUS, 4),
    "vcnt_underflow": field(STATUS, 3),
    "short2": field(STATUS, 2),
    "short1": field(STATUS, 1),
    "power_good": field(STATUS, 0),
    "pllmulti": joined(field(0x62, 7, 0), field(0x61, 7, 0)),
    "bist_retrial": field(0x63, 4),
    "bist_steptime": field(0x63, 3),
    "autotoff_bist": field(0x63, 2),
    "bist_wait": field(0x63, 1, 0, reset=2),  # Table 19 has 0
    "bistmaxstep": field(0x64, 7, 0, reset=0xFF),
    "comp_retrial": field(0x65, 5),
    "autotoff_comp": field(0x65, 4),
    "comp_level": field(0x65, 3, 0, reset=10),
    "compreg": _pair(0x6C, 16),
}

# §8.2.5: what the AS3820E starts with.
DIRECT_PWM_RESETS = {
    "direct_pwm": 1,
    "curr": EVERY,
    "fb_on": EVERY,
    "open_en": 1,
    "autotoff_open": 1,
    "retrial_open": 1,
    "short_cmp_en": 3,
    "autotoff_comp": 1,
}
