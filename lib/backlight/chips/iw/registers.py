"""The words (§13.1) and registers (§12.1) of the iW7023 and the iW7032.

A block is (address, words). A field's place is (address, lowest bit, width), and more of these,
low bits first, where it spans registers.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    Block = tuple[int, int]
    Place = tuple[int, ...]

TRANSIENT = True


class Iw7023:
    CHANNELS = 16
    BITS = 12
    WORD = 16
    HEAD = 16  # bits before the data: one command word
    COMMAND = (13, 12, 2)  # the lowest bits in them of: repeat, write, the address

    LISTED = ((0x000, 17), (0x050, 21), (0x0A0, 4), (0x0C0, 2), (0x100, 7))
    ONE_TIME = (0x0A0, 4)
    USER_MODE = ((0x050, 5), (0x055, 16))  # in the order that they are written
    LIVE = (0x0C0, 0x0C1, 0x101)  # writable, but no part of the set-up
    WRITE_ONLY = ()
    IDACS = (0x102, 4)

    # The flags come first: one that is seen then has its channel in ch_en.
    STATUS = ((0x0C1, 1), (0x100, 2))
    CLEAR = 0x0C1  # §10 puts the fault bits in 0x0c0, but the table has the masks there
    OPEN, SHORT = "led_open_int_src", "led_short_int_src"

    # What `drive.fields` can move. The printed reset value, 0x1039, would put it at bit 12.
    GUESSES = ("fault_dglch_cfg",)
    COLUMNS_LOST = False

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
        "fault_dglch_cfg": (0x0A3, 14, 2),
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

    RESET_VALUES = {
        "scan_duty": 5,
        "pwm_bnk_cfg": 1,
        "iset": 68,
        "siset": 116,
        "lu_c1": 1461,
        "lu_c0": 57,
    }
    RESET_BRIGHTNESS = 0x199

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

    def numbered(self, places: dict[str, Place], name: str, channel: int) -> Place:
        """The fields that each channel has one of. Channel 0 has bri1, td_dg1 and idac1."""
        if name == "bri":
            return 0x001 + channel, 0, 12
        if name == "td_dg":
            return 0x055 + channel, 0, 12
        return 0x102 + channel // 4, channel % 4 * 4, 4


class Iw7032:
    CHANNELS = 32
    BITS = 10
    WORD = 10
    HEAD = 20  # a command word and an address word
    COMMAND = (11, 10, 0)

    LISTED = ((0x000, 33), (0x050, 68), (0x0A0, 6), (0x100, 24), (0x129, 2))
    ONE_TIME = (0x0A0, 6)
    USER_MODE = ((0x129, 2), (0x050, 34), (0x072, 34))
    LIVE = ()
    WRITE_ONLY = ("vdac_ld", "vdac_sc")  # §12.2
    IDACS = (0x105, 16)

    STATUS = ((0x100, 22),)  # as far as led_open_idx
    CLEAR = None
    OPEN, SHORT = "led_open", "led_short"

    # The table's text gives each field's register and their order in it, but not their columns.
    # §12.2 describes vdac_rvs_en, and no register has it.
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
    COLUMNS_LOST = True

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

    RESET_VALUES = {
        "led_temp_comp": 7,
        "scan_duty": 5,
        "iset": 17,
        "siset": 29,
        "lu_c1": 1461,
        "lu_c0": 57,
    }
    RESET_BRIGHTNESS = 0x066

    DELAY_CLOCKS = 1  # guess: 15 bits then span the iW7023's 13.3 ms; see drive.delay_clocks
    LONGEST_DELAYS = (0x3FFF, 0x7FFF)
    CURRENT = (12, 4)
    LOWEST_CODE = 3  # §12.2 gives lower ones no meaning
    LOCAL_MA = (24, 120)  # §12.2; §6 recommends 32 or more
    SCAN_MA = (24, 192)
    AVERAGE_MA = 120
    PEAK_MA = (192, 308)  # §7
    SISET_IN_3D = False
    TEMPERATURE_FACTORS = (0.79, 0.82, 0.85, 0.88, 0.91, 0.94, 0.97, 1)

    def numbered(self, places: dict[str, Place], name: str, channel: int) -> Place:
        if name == "bri":
            return 0x001 + channel, 0, 10
        if name == "td_dg":
            return 0x054 + 2 * channel, 0, 10, 0x055 + 2 * channel, 0, 5
        return 0x105 + channel // 2, places["idac2" if channel % 2 else "idac1"][1], 4


CHIPS: dict[str, Iw7023 | Iw7032] = {"iw7023": Iw7023(), "iw7032": Iw7032()}
