"""The iW7032: 32 channels of 10 bits, in 10-bit words. Sections are those of Rev. 1.4.

The text of §12.1 names each register's bits in order, but not their columns. Guesses:
    0x000  dim_mode 9, temp_trk_en 3, led_temp_comp 2:0
    0x050  tv_mode 9:8, scan_duty 6:2, vsync_cfg 1:0
    0x051  pwm_freq 4:0
    0x0a0  apt_sw_en 9, otf_apt_en 8, lum_trk_en 7
    0x0a2  siset 5:0
    0x0a3  lu_c1[1:0] 9:8, auto_rcv_en 5, apt_sw_cfg 4:3, pwm_mdl_cfg 2:1
    0x100  cali_done 5, init_done 4
    0x104  led_short_idx 9:5, ch_en[31:30] 1:0
    0x115  led_open_idx 4:0
    0x129 and 0x12a  the load bit 8, the value 7:0
    the IDAC and VDAC status words use bits 7:0; delays count single clocks
vdac_rvs_en is in no register of the table, so it is left out.
"""

from backlightctl.sim.models.iw_panel import IwPanel
from backlightctl.sim.models.iw_registers import Command, Part, field, joined

ONE_TIME = frozenset(range(0x0A0, 0x0A6))


class Model(IwPanel):
    CHANNELS = 32

    PART = Part(
        channels=CHANNELS,
        code_bits=10,
        word_bits=10,
        command_words=2,
        decode=lambda words: Command(bool(words >> 10 & 1), bool(words >> 11 & 1), words & 0x3FF),
        frame_transfers=2,  # 350 bits are no whole number of bytes
        writable=ONE_TIME | {*range(0x000, 0x021), *range(0x050, 0x094), 0x129, 0x12A},
        read_only=frozenset(range(0x100, 0x118)),
        one_time=ONE_TIME,
        last_delay=0x093,
        delay_clocks=1,
        current_ma=lambda registers, code: 12 + 4 * code,
        temperature_factor=lambda code: (79 + 3 * code) / 100,
        max_average_ma=120,
        max_set_ma=192,
        max_peak_ma=(192, 308),
    )

    FIELDS = {
        "dim_mode": field(0x000, 9),
        "temp_trk_en": field(0x000, 3),
        "led_temp_comp": field(0x000, 2, 0, reset=7),
        **{f"bri{n}": field(n, 9, 0, reset=0x066) for n in range(1, 33)},
        "tv_mode": field(0x050, 9, 8),
        "scan_duty": field(0x050, 6, 2, reset=5),
        "vsync_cfg": field(0x050, 1, 0),
        "pwm_freq": field(0x051, 4, 0),
        "td0": joined(field(0x052, 9, 0), field(0x053, 3, 0)),
        **{
            f"td_dg{n}": joined(field(0x052 + 2 * n, 9, 0), field(0x053 + 2 * n, 4, 0))
            for n in range(1, 33)
        },
        "apt_sw_en": field(0x0A0, 9),
        "otf_apt_en": field(0x0A0, 8),
        "lum_trk_en": field(0x0A0, 7),
        "ext_clk_en": field(0x0A1, 9),
        "vled_short": field(0x0A1, 8),
        "cali_cfg": field(0x0A1, 7),
        "cali_time_step": field(0x0A1, 6),
        "iset": field(0x0A1, 5, 0, reset=17),
        "cg_cfg": field(0x0A2, 8),
        "siset": field(0x0A2, 5, 0, reset=29),
        "auto_rcv_en": field(0x0A3, 5),
        "apt_sw_cfg": field(0x0A3, 4, 3),
        "pwm_mdl_cfg": field(0x0A3, 2, 1),
        "bg_cfg": field(0x0A3, 0),
        "lu_c1": joined(field(0x0A3, 9, 8), field(0x0A4, 9, 0), reset=1461),
        "lu_c0": field(0x0A5, 9, 0, reset=57),
        "cali_done": field(0x100, 5),
        "init_done": field(0x100, 4),
        "led_short": field(0x100, 2),
        "led_open": field(0x100, 1),
        "ot": field(0x100, 0),
        "ch_en": joined(*(field(0x101 + n, 9, 0) for n in range(3)), field(0x104, 1, 0)),
        "led_short_idx": field(0x104, 9, 5),
        **{f"idac{n + 1}": field(0x105 + n // 2, n % 2 * 4 + 3, n % 2 * 4) for n in range(32)},
        "led_open_idx": field(0x115, 4, 0),
        "vdac1": field(0x116, 7, 0),
        "vdac2": field(0x117, 7, 0),
        "ld_vdac_ld": field(0x129, 8),
        "vdac_ld": field(0x129, 7, 0),
        "ld_vdac_sc": field(0x12A, 8),
        "vdac_sc": field(0x12A, 7, 0),
    }
