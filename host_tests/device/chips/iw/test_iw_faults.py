"""What is particular to the iW chips' faults (§10) and start-up (§9.2)."""

import pytest

from backlightctl.sim.models import iw_chip
from backlightctl.sim.models.iw_bus import Bus
from helpers import rig as rigs

BOTH = pytest.mark.parametrize("chip", ["iw7023", "iw7032"])
NO_RETRIES = {"faults.retries": 0}


def channels(rig):
    return {(kind, chip, channel) for kind, _, chip, channel in rig.faults()}


@pytest.mark.parametrize(
    ("chip", "keys"),
    [("iw7032", {}), ("iw7023", {"port": "spi", "drive.td0_us": 6500})],  # a short gap
)
def test_opens_on_all_eight_chips_at_96_hz_are_reported_within_100_ms(running, chip, keys):
    rig = running(f"pico-{chip}-x8", {"vsync.hz": 96, **keys}).light()
    for each in range(8):
        rig.panel.inject("open", each, 2 * each)
    rig.until(lambda: len(rig.faults()) == 8, 200)
    assert rig.sim.clock.now - rig.panel.flagged_ns < 75e6  # the rest is for a real CPU
    assert channels(rig) == {("open", each, 2 * each) for each in range(8)}
    rig.check()


@BOTH
def test_opens_and_shorts_on_one_chip_are_told_apart(running, chip):
    rig = running(f"pico-{chip}", {"vsync.hz": 480}).light()
    expected = set()
    for faults in (
        [("open", 0), ("open", 7)],
        [("short", 3), ("short", 4)],  # while the iW7032 still flags the opens
        [("open", 9), ("short", 15)],
        [("open", 1), ("open", 2)],
    ):
        for kind, channel in faults:
            rig.panel.inject(kind, 1, channel)
            expected.add((kind, 1, channel))
        rig.until(lambda: len(rig.faults()) == len(expected), 120)
        assert channels(rig) == expected
    rig.check()


@BOTH
def test_a_mended_string_can_fail_again_in_another_way(running, chip):
    rig = running(f"pico-{chip}", {"count": 1, "pins.cs": [8], "zones.rows": 1}).light()
    rig.panel.inject("open", 0, 0)
    rig.until(lambda: rig.kinds() == {"open"})
    rig.panel.repair("open", 0, 0)
    rig.until(lambda: not rig.kinds(), 500)  # §10
    rig.panel.inject("short", 0, 0)
    rig.until(rig.kinds)
    assert channels(rig) == {("short", 0, 0)}


def test_a_chip_that_counts_its_channels_from_one(running, monkeypatch):
    rig = running("pico-iw7023", {"drive.first_index": 1}).light()
    rig.panel.inject("open", 0, 4)
    rig.panel.inject("short", 0, 3)
    rig.sim.run_until(lambda: rig.panel.flagged_ns, step_us=50)
    rig.panel.chips[0].registers["led_open_idx"] = 5
    rig.panel.chips[0].registers["led_short_idx"] = 4
    rig.until(rig.kinds)
    assert channels(rig) == {("open", 0, 4), ("short", 0, 3)}


@BOTH
def test_a_string_that_is_open_from_the_start(simulate, chip):
    sim = simulate(rigs.board(f"pico-{chip}"))
    sim.panel.inject("open", 1, 5)
    rig = rigs.Running(sim).light()
    assert channels(rig) == {("open", 1, 5)} and len(rig.bl.fault_log()) == 1


@BOTH
def test_a_chip_that_is_hot_from_the_start_does_not_hold_the_others_up(simulate, chip):
    sim = simulate(rigs.board(f"pico-{chip}", {"faults.over_temperature": "report"}))
    sim.panel.inject("over_temperature", 0)
    rig = rigs.Running(sim).light()
    assert channels(rig) == {("over_temperature", 0, None)}
    assert rig.panel.outputs()[-1].duty == 0.5
    sim.panel.repair("over_temperature", 0)
    rig.until(lambda: not rig.kinds())
    assert rig.panel.setting(0, "cali_done") == 1  # the fault lasts until it has calibrated
    rig.frames()
    assert rig.shows(0x8000) and len(rig.bl.fault_log()) == 2
    rig.check()


def test_the_iw7023s_flags_are_cleared_so_that_faultb_can_fall_again(running):
    rig = running("pico-iw7023", {"pins.fault": 7, "vsync.on_loss": "free-run"}).light()
    faultb = rig.sim.bench.nets["fault"]
    rig.panel.inject("short", 1, 6)
    rig.until(lambda: not faultb.level)
    rig.until(lambda: faultb.level and rig.kinds() == {"short"}, 60)
    rig.video.stop()
    rig.until(lambda: not faultb.level)  # mis_vsync_int_src
    rig.video.start(120)
    rig.sim.run(200)
    assert faultb.level and rig.kinds() == {"short"}
    rig.check()


def test_an_iw7023_that_alone_has_lost_vsync_is_named(running):
    rig = running("pico-iw7023").light()
    rig.panel.chips[1].vsync = lambda: None
    rig.until(rig.kinds, 200)
    assert channels(rig) == {("vsync_lost", 1, None)}
    assert rig.panel.outputs()[-1].duty == 0  # mis_vsync_sd_en
    assert rig.panel.outputs()[0].duty == 0.5


def test_a_channel_that_the_user_turns_off_is_no_fault_and_a_short_stays_off(running):
    rig = running("pico-iw7023", {"vsync.hz": 240}).light()
    rig.bl.chips[0].write("ch_en", 0xFFFE)
    rig.panel.inject("short", 0, 5)
    rig.until(rig.kinds)
    assert channels(rig) == {("short", 0, 5)} and rig.panel.outputs()[0].duty == 0
    with pytest.raises(rig.backlight.Error, match="channel 5 has shorted LEDs"):
        rig.bl.chips[0].write("ch_en", 0xFFFF)


@BOTH
def test_a_current_that_changes_by_itself_is_put_right(running, chip):
    rig = running(f"pico-{chip}").light()
    right = rig.panel.setting(1, "iset")
    rig.panel.chips[1].registers["iset"] = right | 0x21
    rig.until(rig.panel.dark, 60)
    rig.until(lambda: rig.bl.state == "running")
    assert rig.panel.setting(1, "iset") == right
    assert (rig.bl.fault_log()[0]["kind"], rig.bl.fault_log()[0]["chip"]) == ("chip_reset", 1)


@BOTH
def test_nothing_is_written_to_a_chip_that_has_just_reset(running, monkeypatch, chip):
    rig = running(f"pico-{chip}").light()
    rig.bl.supervisor.scheduler.live(None)  # so that supervision does not get there first
    rig.panel.inject("reset", 1)
    written = []
    monkeypatch.setattr(rig.panel.chips[1], "_write_setting", lambda *word: written.append(word))
    with pytest.raises(rig.backlight.ChipError, match="lost its set-up"):
        rig.bl.chips[1].write("td_dg16", 1000)
    assert written == []
    monkeypatch.undo()
    rig.until(lambda: rig.bl.state == "running")
    rig.light().check()


@BOTH
def test_one_misread_word_does_not_restart_the_panel(running, monkeypatch, chip):
    rig = running(f"pico-{chip}").light()
    load = Bus._load_reply

    def spoil_once(bus, transfer, command):
        load(bus, transfer, command)
        bus._bits_out ^= 0x10
        monkeypatch.setattr(Bus, "_load_reply", load)

    monkeypatch.setattr(Bus, "_load_reply", spoil_once)
    rig.sim.run(80)
    assert Bus._load_reply is load
    assert rig.bl.fault_log() == [] and rig.shows(0x8000)


@pytest.mark.parametrize("name", ["pico-iw7032", "esp32-iw7032"])
def test_idacs_that_adjust_cause_no_work(running, monkeypatch, name):
    rig = running(name).light()
    looks = []
    monkeypatch.setattr(rig.bl.supervisor.driver.watcher, "_inspect", lambda *_: looks.append(1))
    rig.panel.chips[0].registers.words[0x105] = 0x3FF
    rig.sim.run(70)
    assert not looks
    rig.panel.chips[0].registers["led_open_idx"] = 16
    rig.until(lambda: looks, 70)


@BOTH
def test_a_register_that_does_not_read_back_leaves_the_leds_dark(simulate, monkeypatch, chip):
    write = iw_chip.Chip._write_setting

    def spoil(model, address, value):
        return write(model, address, value ^ (4 if (model.index, address) == (1, 0x050) else 0))

    monkeypatch.setattr(iw_chip.Chip, "_write_setting", spoil)
    rig = rigs.Running(simulate(rigs.board(f"pico-{chip}", NO_RETRIES)))
    assert channels(rig) == {("read_back", 1, None)} and rig.bl.state == "fault"
    assert "register 0x050" in rig.bl.faults()[0]["message"]
    assert rig.panel.peak_ma == 0


@BOTH
@pytest.mark.parametrize(
    ("constant", "code", "key"),
    [
        ("INIT_NS", "init", "drive.init_ms"),
        ("CALIBRATION_NS", "calibration", "drive.calibration_ms"),
    ],
)
def test_start_up_times_out_and_the_board_file_can_allow_longer(
    running, monkeypatch, chip, constant, code, key
):
    monkeypatch.setattr(iw_chip, constant, 160_000_000)
    rig = running(f"pico-{chip}", {**NO_RETRIES, key: 100})
    assert channels(rig) == {(code, 0, None)} and rig.panel.dark()
    assert [result["check"] for result in rig.bl.selftest() if not result["ok"]][0] == code
    rig.bl.configure({key: 300})
    rig.bl.clear()
    rig.light().check()


def test_only_the_driver_and_its_watcher_stay_loaded(running):
    rig = running("pico-iw7032").light()
    rig.bl.chips[0].dump()
    rig.bl.chips[0].write("iset", 5)
    rig.bl.mode("scan", 40)
    rig.panel.inject("open", 0, 0)
    rig.until(rig.kinds)
    modules = rig.sim.execute("import sys; modules = list(sys.modules)")["modules"]
    assert {name for name in modules if ".iw" in name} == {
        "backlight.chips.iw",
        "backlight.chips.iw.watch",
    }
