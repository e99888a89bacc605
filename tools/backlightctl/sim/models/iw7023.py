"""The iW7023: 16 channels of 12 bits, in 16-bit words. Sections are those of Rev. 1.0.

Where the datasheet disagrees with itself:
- §10 puts the fault bits in 0x0c0. This follows §12.1: masks there, sources in 0x0c1.
- §12.1 draws fault_dglch_cfg at 15:14 and §12.2 gives it a default of 1, yet the register's
  default is printed as 0x1039. This follows the drawing and the printed word.
"""

from backlightctl.sim.models.iw_faults import INTERRUPTS
from backlightctl.sim.models.iw_panel import IwPanel
from backlightctl.sim.models.iw_registers import Command, Part, field

ONE_TIME = frozenset(range(0x0A0, 0x0A4))


class Model(IwPanel):
    CHANNELS = 16

    PART = Part(
        channels=CHANNELS,
        code_bits=12,
        word_bits=16,
        command_words=1,
        decode=lambda word: Command(bool(word & 0x1000), bool(word & 0x2000), word >> 2 & 0x3FF),
        frame_transfers=1,
        writable=ONE_TIME | {*range(0x000, 0x011), *range(0x050, 0x065), 0x0C0, 0x0C1, 0x101},
        read_only=frozenset({0x100, *range(0x102, 0x107)}),
        one_time=ONE_TIME,
        last_delay=0x064,
        delay_clocks=8,
        current_ma=lambda registers, code: code << registers["iset_2ma_en"],
        temperature_factor=lambda code: 1 + code / 32,
        max_average_ma=150,
        max_set_ma=240,
        max_peak_ma=(240, 240),
    )

    PRINTED_RESETS = {0x0A3: 0x1039}

    FIELDS = {
        "dim_mode": field(0x000, 8),
        "temp_trk_en": field(0x000, 3),
        "led_temp_comp": field(0x000, 2, 0),
        **{f"bri{n}": field(n, 11, 0, reset=0x199) for n in range(1, 17)},
        "tv_mode": field(0x050, 15, 14),
        "pwm_freq": field(0x050, 12, 8),
        "vsync_cfg": field(0x050, 7, 6),
        "scan_duty": field(0x050, 4, 0, reset=5),
        "dis_short_prot": field(0x051, 9),
        "dis_open_prot": field(0x051, 8),
        "pwm_bnk_cfg": field(0x051, 5, 4, reset=1),
        "sw_init_byp": field(0x051, 1),
        "soft_rst": field(0x051, 0),
        "ld_vdac_ld": field(0x052, 8),
        "vdac_ld": field(0x052, 7, 0),
        "ld_vdac_sc": field(0x053, 8),
        "vdac_sc": field(0x053, 7, 0),
        "td0": field(0x054, 11, 0),
        **{f"td_dg{n}": field(0x054 + n, 11, 0) for n in range(1, 17)},
        "auto_rcv_en": field(0x0A0, 15),
        "idac_hf_en": field(0x0A0, 14),
        "apt_sw_cfg": field(0x0A0, 13, 12),
        "vdac_rvs_en": field(0x0A0, 11),
        "cg_cfg": field(0x0A0, 10),
        "pwm_mdl_cfg": field(0x0A0, 9, 8),
        "apt_sw_en": field(0x0A0, 7),
        "otf_apt_en": field(0x0A0, 6),
        "lum_trk_en": field(0x0A0, 5),
        "vled_short": field(0x0A0, 4),
        "clk_sel": field(0x0A0, 3, 2),
        "cali_cfg": field(0x0A0, 1),
        "cali_time_step": field(0x0A0, 0),
        "siset": field(0x0A1, 15, 8, reset=116),
        "iset": field(0x0A1, 7, 0, reset=68),
        "direct_pwm": field(0x0A2, 15),
        "mis_vsync_sd_en": field(0x0A2, 14),
        "iset_2ma_en": field(0x0A2, 13),
        "lu_c1": field(0x0A2, 11, 0, reset=1461),
        "fault_dglch_cfg": field(0x0A3, 15, 14),
        "lu_c0": field(0x0A3, 9, 0, reset=57),
        **{f"{name}_int_msk": field(0x0C0, bit) for bit, name in enumerate(INTERRUPTS)},
        **{f"{name}_int_src": field(0x0C1, bit) for bit, name in enumerate(INTERRUPTS)},
        "led_open_idx": field(0x100, 15, 12),
        "led_short_idx": field(0x100, 11, 8),
        "cali_done": field(0x100, 5),
        "init_done": field(0x100, 4),
        "ot": field(0x100, 0),
        "ch_en": field(0x101, 15, 0),
        **{f"idac{n + 1}": field(0x102 + n // 4, n % 4 * 4 + 3, n % 4 * 4) for n in range(16)},
        "vdac": field(0x106, 7, 0),
    }
