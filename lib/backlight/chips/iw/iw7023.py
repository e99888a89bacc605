"""The iW7023's words (§13.1) and registers (§12.1)."""

CHANNELS = 16
BITS = 12
WORD = 16
HEAD = 16  # bits before the data: one command word


def command(address: int, write: bool, repeat: bool) -> int:
    return repeat << 13 | write << 12 | address << 2


# Blocks of registers: (address, words).
ONE_TIME = (0x0A0, 4)
USER_MODE = ((0x050, 5), (0x055, 16))
LISTED = ((0x000, 17), (0x050, 21), (0x0A0, 4), (0x0C0, 2), (0x100, 7))
LIVE = (0x0C0, 0x0C1, 0x101)  # writable, but no part of the set-up
WRITE_ONLY = ()

# What supervision reads. The flags come first: one that is seen then has its channel in ch_en.
POLL = (ONE_TIME, (0x0C1, 1), (0x100, 2))
CLEAR = 0x0C1  # §10 puts the fault bits in 0x0c0, but the table has the masks there
OPEN, SHORT = "led_open_int_src", "led_short_int_src"

# The fields that `drive.fields` can move. The reset value, 0x1039, has fault_dglch_cfg at
# bit 12; the table draws it at 14.
GUESSES = ("fault_dglch_cfg",)

# A field is (address, lowest bit, width), and more of these where it spans registers.
FIELDS = {
    "led_temp_comp": (0x000, 0, 3),
    "temp_trk_en": (0x000, 3, 1),
    "dim_mode": (0x000, 8, 1),
    "scan_duty": (0x050, 0, 5),
    "vsync_cfg": (0x050, 6, 2),
    "pwm_freq": (0x050, 8, 5),
    "tv_mode": (0x050, 14, 2),
    "soft_rst": (0x051, 0, 1),
    "sw_init_byp": (0x051, 1, 1),
    "pwm_bnk_cfg": (0x051, 4, 2),
    "dis_open_prot": (0x051, 8, 1),
    "dis_short_prot": (0x051, 9, 1),
    "vdac_ld": (0x052, 0, 8),
    "ld_vdac_ld": (0x052, 8, 1),
    "vdac_sc": (0x053, 0, 8),
    "ld_vdac_sc": (0x053, 8, 1),
    "td0": (0x054, 0, 12),
    "cali_time_step": (0x0A0, 0, 1),
    "cali_cfg": (0x0A0, 1, 1),
    "clk_sel": (0x0A0, 2, 2),
    "vled_short": (0x0A0, 4, 1),
    "lum_trk_en": (0x0A0, 5, 1),
    "otf_apt_en": (0x0A0, 6, 1),
    "apt_sw_en": (0x0A0, 7, 1),
    "pwm_mdl_cfg": (0x0A0, 8, 2),
    "cg_cfg": (0x0A0, 10, 1),
    "vdac_rvs_en": (0x0A0, 11, 1),
    "apt_sw_cfg": (0x0A0, 12, 2),
    "idac_hf_en": (0x0A0, 14, 1),
    "auto_rcv_en": (0x0A0, 15, 1),
    "iset": (0x0A1, 0, 8),
    "siset": (0x0A1, 8, 8),
    "lu_c1": (0x0A2, 0, 12),
    "iset_2ma_en": (0x0A2, 13, 1),
    "mis_vsync_sd_en": (0x0A2, 14, 1),
    "direct_pwm": (0x0A2, 15, 1),
    "lu_c0": (0x0A3, 0, 10),
    "fault_dglch_cfg": (0x0A3, 12, 2),
    "ot_int_msk": (0x0C0, 0, 1),
    "led_open_int_msk": (0x0C0, 1, 1),
    "led_short_int_msk": (0x0C0, 2, 1),
    "mis_vsync_int_msk": (0x0C0, 3, 1),
    "ot_int_src": (0x0C1, 0, 1),
    "led_open_int_src": (0x0C1, 1, 1),
    "led_short_int_src": (0x0C1, 2, 1),
    "mis_vsync_int_src": (0x0C1, 3, 1),
    "ot": (0x100, 0, 1),
    "init_done": (0x100, 4, 1),
    "cali_done": (0x100, 5, 1),
    "led_short_idx": (0x100, 8, 4),
    "led_open_idx": (0x100, 12, 4),
    "ch_en": (0x101, 0, 16),
    "vdac": (0x106, 0, 8),
}


def numbered(_fields: object, name: str, channel: int) -> tuple[int, ...]:
    """The fields that each channel has one of. Channel 0 has bri1, td_dg1 and idac1."""
    if name == "bri":
        return 0x001 + channel, 0, 12
    if name == "td_dg":
        return 0x055 + channel, 0, 12
    return 0x102 + channel // 4, channel % 4 * 4, 4


RESET_VALUES = (
    ("scan_duty", 5),
    ("pwm_bnk_cfg", 1),
    ("iset", 68),
    ("siset", 116),
    ("lu_c1", 1461),
    ("lu_c0", 57),
)

DELAY_CLOCKS = 8  # §12.2
LONGEST_DELAYS = (0xFFF, 0xFFF)  # td0, td_dg
CURRENT = (0, 1)  # mA at code 0, and a step
LOWEST_CODE = 0  # of iset and siset (§12.2)
LOCAL_MA = (20, 150)  # §6
SCAN_MA = (20, 240)
AVERAGE_MA = 150
PEAK_MA = (240, 240)  # with adaptive switching: local, scanning
SISET_IN_3D = True  # §12.2 gives siset for "scanning and 3D game modes"
TEMPERATURE_FACTORS = (1, 33 / 32, 34 / 32, 35 / 32, 36 / 32, 37 / 32, 38 / 32, 39 / 32)
