"""The LX24232's packets. A field is (lowest bit, width); the highest bit is sent first."""

CHANNELS = 32
MAX_CHAIN = 8
CLK_HZ = (3_500_000, 8_192_000)
PWM_HZ = (50, 2000)
COUNTS = 4096  # in a PWM cycle

# MOD1 and MOD0 (Table 2). The bus lines are CS_N, MOD0, MOD1, from bit 0 up.
DUTY, PHASE, CONFIG = 0, 1, 2
LENGTHS = (448, 448, 224)
# A packet is three steps, with its data in the second. Settings go out as these three packets.
CONFIG_STEP, PHASE_STEP, DUTY_STEP = 1, 4, 7

# Table 3. DTC_00 to DTC_31 fill the rest, from the top down, as PD_00 to PD_31 do in Table 5.
DUTY_WRITE = {
    "adc_data2_ch": (32, 6),
    "adc_data1_ch": (40, 6),
    "glb_ps_ctrl": (48, 10),
    "adc_rfvdmin": (60, 1),
    "glb_clr_err": (61, 1),
    "vsync_mode": (62, 1),
}

# Table 4
DUTY_READ = {
    "adc_on_dly_r": (372, 12),
    "adc_data2_ch_r": (384, 6),
    "adc_data1_ch_r": (392, 6),
    "adc_data2": (400, 8),
    "adc_data1": (408, 8),
    "adc_data2_err": (416, 2),
    "adc_data1_err": (418, 2),
    "glb_err": (420, 3),
    "adc_min_vd": (424, 13),  # the channel is at 432, not at 431 as printed
    "adc_meas_done": (437, 1),
    "adc_data1_skip": (438, 1),
    "adc_data2_skip": (439, 1),
}

# Table 7
CONFIG_WRITE = {
    "glb_prten": (0, 32),
    "pwm_frdiv": (32, 5),
    "vsync_edge": (37, 1),
    "adc_uv": (40, 7),
    "glb_curr": (52, 8),
    "cnt_wrap_val": (64, 13),
    "dbl_psel_clk": (188, 8),
    "adc_on_dly": (196, 12),
    "adc_vdsta": (208, 8),
    "sleep_mode": (218, 1),
    "sync_out_disable": (219, 1),
    "glb_tmp_ov": (223, 1),
}

# Table 8
CONFIG_READ = {
    "glb_chver": (168, 16),
    "chip_conf": (184, 2),
    "glb_curr_r": (188, 8),
    "adc_vdsta_r": (200, 8),
    "glb_ccr_r": (208, 7),
    "glb_tmp_ov_r": (215, 1),
}

VERSION = 0x01A0
RESET_ON_DLY = 3
RESET_PS_CTRL = 0x100
TEMPERATURE = 32  # as an ADC channel
UNDER_VOLTAGE, STRESS = 1, 2  # of GLB_ERR and ADC_DATAn_ERR; stress is over-voltage or heat
VALID, FULL_SCALE = 0x80, 0x7F  # of a reading
COUNT_MV = 2000 / 128
MAX_MA = 200


def current_ma(code: int, rsense_ohm: float, doubled: bool) -> float:
    """Eq. 6. Doubled channels feed one string from two sinks."""
    return code / (0.7168 * (rsense_ohm + 0.08)) * (2 if doubled else 1)


def drain_mv(code: int, rsense_ohm: float, headroom_mv: float) -> float:
    """Eq. 2, with Eq. 3's FET: what the lowest drain needs at this GLB_CURR."""
    return current_ma(code, rsense_ohm, False) * (rsense_ohm + 2.6) + headroom_mv
