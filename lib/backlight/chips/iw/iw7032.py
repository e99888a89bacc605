"""The iW7032's words (§13.1) and registers (§12.1).

The register table has lost its columns. It still gives each field's register, and the order
of the bits in it; GUESSES lists the fields whose place in the register is not certain.
"""

CHANNELS = 32
BITS = 10
WORD = 10
HEAD = 20  # bits before the data: a command word and an address word


def command(address: int, write: bool, repeat: bool) -> int:
    return repeat << 11 | write << 10 | address


# Blocks of registers: (address, words).
ONE_TIME = (0x0A0, 6)
USER_MODE = ((0x129, 2), (0x050, 34), (0x072, 34))
LISTED = ((0x000, 33), (0x050, 68), (0x0A0, 6), (0x100, 24), (0x129, 2))
LIVE = ()  # writable, but no part of the set-up
WRITE_ONLY = ("vdac_ld", "vdac_sc")  # §12.2

# What supervision reads. 0x105 only makes its burst a whole number of bytes.
POLL = (ONE_TIME, (0x100, 6), (0x115, 1))
CLEAR = None
OPEN, SHORT = "led_open", "led_short"

# The fields that `drive.fields` can move. §12.2 describes vdac_rvs_en, but no register has it.
GUESSES = (
    "led_temp_comp",
    "temp_trk_en",
    "dim_mode",
    "vsync_cfg",
    "scan_duty",
    "tv_mode",
    "pwm_freq",
    "lum_trk_en",
    "otf_apt_en",
    "apt_sw_en",
    "siset",
    "pwm_mdl_cfg",
    "apt_sw_cfg",
    "auto_rcv_en",
    "lu_c1",
    "init_done",
    "cali_done",
    "ch_en",
    "led_short_idx",
    "idac1",
    "idac2",
    "led_open_idx",
    "vdac1",
    "vdac2",
    "vdac_ld",
    "ld_vdac_ld",
    "vdac_sc",
    "ld_vdac_sc",
    "vdac_rvs_en",
)

# A field is (address, lowest bit, width), and more of these where it spans registers.
FIELDS = {
    "led_temp_comp": (0x000, 0, 3),
    "temp_trk_en": (0x000, 3, 1),
    "dim_mode": (0x000, 9, 1),
    "vsync_cfg": (0x050, 0, 2),
    "scan_duty": (0x050, 2, 5),
    "tv_mode": (0x050, 8, 2),
    "pwm_freq": (0x051, 0, 5),
    "td0": (0x052, 0, 10, 0x053, 0, 4),
    "lum_trk_en": (0x0A0, 7, 1),
    "otf_apt_en": (0x0A0, 8, 1),
    "apt_sw_en": (0x0A0, 9, 1),
    "iset": (0x0A1, 0, 6),
    "cali_time_step": (0x0A1, 6, 1),
    "cali_cfg": (0x0A1, 7, 1),
    "vled_short": (0x0A1, 8, 1),
    "ext_clk_en": (0x0A1, 9, 1),
    "siset": (0x0A2, 0, 6),
    "cg_cfg": (0x0A2, 8, 1),
    "bg_cfg": (0x0A3, 0, 1),
    "pwm_mdl_cfg": (0x0A3, 1, 2),
    "apt_sw_cfg": (0x0A3, 3, 2),
    "auto_rcv_en": (0x0A3, 5, 1),
    "lu_c1": (0x0A3, 8, 2, 0x0A4, 0, 10),
    "lu_c0": (0x0A5, 0, 10),
    "ot": (0x100, 0, 1),
    "led_open": (0x100, 1, 1),
    "led_short": (0x100, 2, 1),
    "init_done": (0x100, 4, 1),
    "cali_done": (0x100, 5, 1),
    "ch_en": (0x101, 0, 10, 0x102, 0, 10, 0x103, 0, 10, 0x104, 0, 2),
    "led_short_idx": (0x104, 5, 5),
    "idac1": (0x105, 0, 4),
    "idac2": (0x105, 4, 4),
    "led_open_idx": (0x115, 0, 5),
    "vdac1": (0x116, 0, 8),
    "vdac2": (0x117, 0, 8),
    "vdac_ld": (0x129, 0, 8),
    "ld_vdac_ld": (0x129, 8, 1),
    "vdac_sc": (0x12A, 0, 8),
    "ld_vdac_sc": (0x12A, 8, 1),
}


def numbered(fields: dict[str, tuple[int, ...]], name: str, channel: int) -> tuple[int, ...]:
    """The fields that each channel has one of. Channel 0 has bri1, td_dg1 and idac1."""
    if name == "bri":
        return 0x001 + channel, 0, 10
    if name == "td_dg":
        return 0x054 + 2 * channel, 0, 10, 0x055 + 2 * channel, 0, 5
    return 0x105 + channel // 2, fields["idac2" if channel % 2 else "idac1"][1], 4


RESET_VALUES = (
    ("led_temp_comp", 7),
    ("scan_duty", 5),
    ("iset", 17),
    ("siset", 29),
    ("lu_c1", 1461),
    ("lu_c0", 57),
)

DELAY_CLOCKS = 1  # guess: 15 bits then span the iW7023's 13.3 ms; see drive.delay_clocks
LONGEST_DELAYS = (0x3FFF, 0x7FFF)  # td0, td_dg
CURRENT = (12, 4)  # mA at code 0, and a step
LOWEST_CODE = 3  # of iset and siset: §12.2 gives lower ones no meaning
LOCAL_MA = (24, 120)  # §12.2; §6 recommends 32 or more
SCAN_MA = (24, 192)
AVERAGE_MA = 120
PEAK_MA = (192, 308)  # with adaptive switching: local, scanning (§7)
SISET_IN_3D = False
TEMPERATURE_FACTORS = (0.79, 0.82, 0.85, 0.88, 0.91, 0.94, 0.97, 1)
