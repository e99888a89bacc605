"""The iW chips' registers by name and address, and the limits on every way to change them."""

import pytest

from backlightctl.sim.models import iw7032
from backlightctl.sim.models.iw_chip import Chip
from backlightctl.sim.models.iw_registers import field, joined
from helpers import rig as rigs

BOTH = pytest.mark.parametrize("chip", ["iw7023", "iw7032"])
# With the VDACs fixed, a change of current needs no calibration
FIXED_VDACS = {"drive.vdac_local": 0x90, "drive.vdac_scan": 0x90}
CONFIRMED = {"iw7023": {}, "iw7032": {"drive.map_confirmed": True}}
EVERY_BUS = pytest.mark.parametrize("name", ["pico-iw7023", "pico-iw7032", "esp32-iw7032"])


@EVERY_BUS
def test_every_field_is_read_from_its_place(running, name):
    rig = running(name)
    model, chip = rig.panel.chips[1].registers, rig.bl.chips[1]
    assert sorted(chip.names()) == sorted(model.fields)
    rig.bl.supervisor.scheduler.live(None)  # supervision would take the pattern for a reset
    rig.bl.supervisor.port.stream(False)
    rig.frames(2)
    for seed in (0x9E37, 0x5BD1):
        for address in range(len(model.words)):
            model.words[address] = (address + 3) * seed >> 3 & (1 << rig.panel.PART.word_bits) - 1
        rig.panel.chips[1].vsync = lambda: None  # nor may the chip act on it
        assert chip.dump() == {name: model[name] for name in model.fields}
    assert chip.read("TSD_DG3") == model["td_dg3"] and chip.read(0x0A1) == model.words[0x0A1]
    assert rig.panel.violations == []


@EVERY_BUS
def test_a_raw_write_changes_one_field_of_one_chip(running, name):
    rig = running(name, FIXED_VDACS).light()
    writes = {"iset": 15, "lu_c1": 0xABD, "td_dg16": 2400, "temp_trk_en": 1, "pwm_mdl_cfg": 2}
    if name.endswith("23"):
        writes |= {"led_open_int_msk": 1, "ot_int_msk": 1, "pwm_bnk_cfg": 3, "idac_hf_en": 1}
    models = [chip.registers for chip in rig.panel.chips]
    before = [{name: model[name] for name in model.fields} for model in models]
    for each, value in writes.items():
        rig.bl.chips[1].write(each, value)
    rig.frames(6)
    after = [{name: model[name] for name in model.fields} for model in models]
    assert after == [before[0], before[1] | writes]
    assert rig.faults() == set() and rig.bl.fault_log() == []
    rig.bl.current_ma = 64  # which rewrites the fields that the board's keys cover
    assert {o.current_ma for o in rig.panel.outputs()} == {64}
    rig.check()


REFUSED = {
    "iw7023": [
        ("iset", 81, "limit"),
        ("siset", 81, "limit"),
        ("iset_2ma_en", 1, "limit"),
        ("apt_sw_cfg", 4, "range"),
        (0x0A1, 0x3C51, "limit"),
        (0x0A1, 0x513C, "limit"),
        (0x0A0, 0x9081, "limit"),  # adaptive switching at 48 %
        (0x0A2, 0x65B5, "limit"),  # 2 mA steps
        (0x0A2, 0xC5B5, "managed"),  # direct PWM
        (0x0A2, 0x55B5, "range"),  # bit 12 has no name
        (0x0C0, 0x10, "range"),
        (0x000, 0x100, "managed"),
        (0x055, 0x105C, "range"),
        ("td_dg1", 91, "range"),
        ("td_dg9", 2600, "range"),
        ("soft_rst", 1, "managed"),
        ("clk_sel", 1, "managed"),
        (0x011, 0, "unknown"),
        (0x0A4, 0, "unknown"),
    ],
    "iw7032": [
        ("iset", 18, "limit"),
        ("siset", 18, "limit"),
        ("iset", 2, "range"),  # §12.2 starts at 000011
        (0x0A2, 0, "range"),
        (0x0A1, 0x040 | 18, "limit"),
        (0x0A2, 18, "limit"),
        (0x0A2, 0x10C, "managed"),  # channel groups
        (0x0A0, 0x001, "range"),
        (0x055, 0x020, "range"),
        (0x093, 31, "range"),
        (0x053, 1, "managed"),
        ("bg_cfg", 1, "managed"),
        ("ch_en", 0, "read_only"),
        (0x021, 0, "unknown"),
        (0x094, 0, "unknown"),
        (0x0A1, 0x400, "range"),
    ],
}
REFUSED_BY_BOTH = [
    ("iset", -1, "range"),
    ("iset", 1.0, "range"),
    ("dim_mode", 1, "managed"),
    ("td0", 0, "managed"),
    ("vsync_cfg", 1, "managed"),
    ("pwm_freq", 4, "managed"),  # over 500 Hz, cali_time_step must change with it
    ("pwm_freq", 20, "range"),
    ("bri1", 5, "managed"),
    (0x010, 5, "managed"),
    ("idac2", 1, "read_only"),
    (0x100, 0, "read_only"),
    ("bri33", 0, "unknown"),
    ("td_dg0", 0, "unknown"),
    (-1, 0, "unknown"),
]


@BOTH
def test_a_refused_write_changes_nothing(running, chip):
    rig = running(f"pico-{chip}", {"count": 1, "pins.cs": [8], "zones.rows": 1}).light()
    words = rig.panel.chips[0].registers.words
    before = list(words)
    for name, value, code in REFUSED[chip] + REFUSED_BY_BOTH:
        with pytest.raises(rig.backlight.Error) as refused:
            rig.bl.chips[0].write(name, value)
        assert refused.value.code == code, (name, value, refused.value)
    assert words == before and rig.bl.state == "running"
    rig.check()


@BOTH
def test_raw_writes_cannot_pass_a_limit_in_two_steps(running, chip):
    keys = {"limits.max_current_ma": 200, "drive.scan_current_ma": 192, **CONFIRMED[chip]}
    rig = running(f"pico-{chip}", keys)
    for name, value in (("apt_sw_en", 1), ("scan_duty", 20), ("pwm_freq", 0)):
        with pytest.raises(rig.backlight.Error) as refused:
            rig.bl.chips[0].write(name, value)
        assert refused.value.code == "limit"
    rig.bl.chips[0].write("siset", 20)
    rig.bl.chips[0].write("scan_duty", 20)
    with pytest.raises(rig.backlight.Error, match="on average"):
        rig.bl.chips[0].write("siset", {"iw7023": 192, "iw7032": 45}[chip])


def test_compensation_cannot_undo_adaptive_switchings_shorter_on_time(running):
    keys = {"limits.max_current_ma": 200, "drive.current_ma": 120, "drive.adaptive_percent": 24}
    rig = running("pico-iw7032", keys | CONFIRMED["iw7032"])
    chip = rig.bl.chips[0]
    for name, value in (("temp_trk_en", 1), ("lu_c1", 0), ("lu_c0", 0)):  # Ct is still 1.00
        chip.write(name, value)
    with pytest.raises(rig.backlight.Error, match="123.7 mA a channel on average"):
        chip.write("led_temp_comp", 6)  # 120 mA / 0.97 (§12.2)
    with pytest.raises(rig.backlight.Error, match="148.8 mA a channel on average"):
        chip.write("lum_trk_en", 1)  # Eq. 9.3 would be 0 / 0


@pytest.fixture
def moments(monkeypatch):
    """(time, peak mA, average mA at full level) after every single word that a chip is sent."""
    seen = []
    write = Chip._write_setting

    def noting(chip, address, value):
        changed = write(chip, address, value)
        if changed and chip.registers["cali_done"]:
            chip._apply_settings()
            now = chip._settings
            average = now.set_ma[now.scanning] * now.duty((1 << chip._part.code_bits) - 1)
            seen.append((chip._clock.now, max(now.peak_ma(0), now.peak_ma(1)), average))
        return changed

    monkeypatch.setattr(Chip, "_write_setting", noting)
    return seen


@EVERY_BUS
def test_no_mix_of_old_and_new_settings_passes_the_limit(running, name):
    rig = running(name, {"drive.current_ma": 80, **FIXED_VDACS, **CONFIRMED[name[-6:]]})
    rig.light(0xFFFF)
    rig.bl.configure({"drive.current_ma": 48, "drive.adaptive_percent": 60})
    rig.frames()
    assert max(output.current_ma for output in rig.panel.outputs()) == pytest.approx(76.8)
    rig.bl.configure({"drive.current_ma": 80, "drive.adaptive_percent": 0})
    rig.bl.chips[0].write("apt_sw_cfg", 2)  # harmless while adaptive switching is off
    rig.bl.configure({"drive.current_ma": 64, "drive.adaptive_percent": 24})
    assert rig.panel.peak_ma == 80
    rig.check()


@BOTH
def test_the_average_holds_while_scan_current_and_duty_trade_places(running, moments, chip):
    short = {"drive.scan_current_ma": 192, "drive.scan_duty_percent": 24}
    keys = {"limits.max_current_ma": 200, "drive.mode": "scan", **short}
    rig = running(f"pico-{chip}", keys | FIXED_VDACS | CONFIRMED[chip])
    rig.light(0xFFFF)
    rig.bl.configure({"drive.scan_current_ma": 100, "drive.scan_duty_percent": 100})
    (lowered, _, _), *_, (lengthened, _, _) = moments
    assert lengthened - lowered > 4e9 / 120  # §12.1 gives a change four frames
    rig.bl.configure(short)
    assert 99 < max(average for _, _, average in moments) <= 100
    rig.check()


def test_eight_chips_at_480_hz_stay_under_the_traffic_limit(running):
    rig = running("pico-iw7032-x8").light()
    for spread_us in (1500, 700):
        rig.bl.configure({"drive.spread_us": spread_us})
    assert rig.panel.setting(7, "td_dg32") == 2350  # 300 + 700 x 15/16 µs
    rig.check()


@pytest.mark.parametrize("name", ["pico-iw7023", "esp32-iw7032"])
def test_no_frame_starts_early_while_td0_moves(running, name):
    rig = running(name).light()
    rig.panel.oscillator_hz = 2.33e6
    for td0_us in (6000, 0):
        rig.bl.configure({"drive.td0_us": td0_us})
        rig.frames(3)
    rig.panel.inject("open", 1, 2)
    rig.until(lambda: rig.kinds() == {"open"}, 170)
    rig.check()


def test_the_board_file_corrects_the_iw7032s_guesses(running, monkeypatch):
    real = {
        "dim_mode": field(0x000, 8),
        "scan_duty": field(0x050, 7, 3, reset=5),
        "siset": field(0x0A2, 6, 1, reset=29),
        "init_done": field(0x100, 8),
        "cali_done": field(0x100, 9),
        "ch_en": joined(*(field(0x101 + n, 9, 0) for n in range(3)), field(0x104, 3, 2)),
        "vdac_rvs_en": field(0x0A0, 6),
        "idac32": field(0x114, 8, 5),
    }
    for name, place in real.items():
        monkeypatch.setitem(iw7032.Model.FIELDS, name, place)
    rig = running("pico-iw7032", {"faults.retries": 0})
    assert "scan_duty is 10, not 5, siset is 58, not 29" in rig.bl.faults()[0]["message"]
    assert rig.panel.peak_ma == 0

    moved = {name: [n for piece in place.pieces for n in piece] for name, place in real.items()}
    moved["idac2"] = [0x105, *moved.pop("idac32")[1:]]
    keys = {"drive.vdac_reverse": True, "drive.mode": "scan", "drive.adaptive_percent": 24}
    keys |= CONFIRMED["iw7032"]
    rig = running("pico-iw7032", {"drive.fields": moved, **keys}).light()
    assert [rig.panel.setting(1, n) for n in ("dim_mode", "siset", "vdac_rvs_en")] == [1, 12, 1]
    assert rig.bl.chips[0].read("idac32") == rig.panel.setting(0, "idac32") == 3
    rig.panel.inject("open", 0, 31)
    rig.until(lambda: rig.faults() == {("open", 31, 0, 31)})
    rig.check()


@pytest.mark.parametrize(("place", "word"), [(None, 0x4039), ([0x0A3, 12, 2], 0x1039)])
def test_the_iw7023s_deglitch_field_gets_its_default(simulate, place, word):
    fields = {"fault_dglch_cfg": place} if place else {}
    sim = simulate(rigs.board("pico-iw7023", {"drive.fields": fields or None}))
    sim.panel.assume(fields=fields)
    rig = rigs.Running(sim)
    assert rig.bl.chips[0].read(0x0A3) == word  # 1, which is 32 clocks (§12.2)
    rig.bl.chips[0].write("fault_dglch_cfg", 3)
    assert rig.panel.setting(0, "fault_dglch_cfg") == 3
