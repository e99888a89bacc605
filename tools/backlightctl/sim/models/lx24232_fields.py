"""The LX24232's packets. A field is (lowest bit, width, reset value)."""

from collections.abc import Mapping

Fields = Mapping[str, tuple[int, int, int]]

CHANNELS = 32
VERSION = 0x01A0

# Table 3, without the duty values.
CONTROL: Fields = {
    "adc_skip": (0, 32, 0),
    "adc_data2_ch": (32, 6, 0),
    "adc_data1_ch": (40, 6, 0),
    "glb_ps_ctrl": (48, 10, 0x100),
    "adc_rfvdmin": (60, 1, 0),
    "glb_clr_err": (61, 1, 0),
    "vsync_mode": (62, 1, 0),
}

# Table 7. The last four are parts of GLB_CCR.
CONFIGURATION: Fields = {
    "glb_prten": (0, 32, 0),
    "pwm_frdiv": (32, 5, 0x0F),
    "vsync_edge": (37, 1, 0),
    "adc_uv": (40, 7, 0x07),
    "glb_curr": (52, 8, 0x80),
    "cnt_wrap_val": (64, 13, 0x1FFF),
    "dbl_psel_clk": (188, 8, 0),
    "adc_on_dly": (196, 12, 0x003),
    "adc_vdsta": (208, 8, 0x28),
    "glb_ccr": (216, 7, 0),
    "glb_tmp_ov": (223, 1, 1),
    "sleep_mode": (218, 1, 0),
    "sync_out_disable": (219, 1, 0),
    "sync_out_func": (220, 2, 0),
    "read_mode": (222, 1, 0),
}

REGISTERS: Fields = {**CONFIGURATION, **CONTROL}

_CHANNEL_BITS = range(436, 63, -12)  # Tables 3 and 5: channel 0 is highest


def reset_values(fields: Fields) -> dict[str, int]:
    return {name: reset for name, (_, _, reset) in fields.items()}


def unpack(fields: Fields, word: int) -> dict[str, int]:
    return {name: word >> low & (1 << width) - 1 for name, (low, width, _) in fields.items()}


def channel_values(word: int) -> tuple[int, ...]:
    return tuple([word >> low & 0xFFF for low in _CHANNEL_BITS])


def config_reply(fields: Mapping[str, int], version: int, sub_version: int) -> int:
    """Table 8."""
    return (
        version << 168
        | sub_version << 184
        | fields["glb_curr"] << 188
        | fields["adc_vdsta"] << 200
        | fields["glb_ccr"] << 208
        | fields["glb_tmp_ov"] << 215
    )
