"""The AS3820's settings, limits and faults. Expected values are worked from its datasheet."""

import pytest

from backlightctl import boards
from helpers import rig as rigs

PICO = "pico-as3820"
# A television's board: no enable wire, no fault wire, and DCDCEN on the LED supply
TELEVISION = {"pins.en": None, "pins.fault": None, "drive.dcdcen": True}
# The DAC's reset value, 250 mV, drives 125 mA here, against a limit of 80.
LOW_RSET = {"drive.rset_ohm": 2}


def setting(rig, name, chip=1):
    return rig.panel.setting(chip, name)


def refusal(changes):
    with pytest.raises(boards.BoardFileError) as caught:
        boards.check(rigs.board(PICO, changes))
    return str(caught.value)


@pytest.mark.parametrize(
    ("rset", "limit", "wanted", "dacref", "dac"),
    [(2.5, 100, 100, 0, 512), (5, 150, 150, 1, 960), (4.7, 60, 60, 0, 577)],  # 578 is 60.05 mA
)
def test_the_current_is_the_dacs_voltage_over_rset(running, rset, limit, wanted, dacref, dac):
    changes = {"drive.rset_ohm": rset, "limits.max_current_ma": limit, "drive.current_ma": wanted}
    rig = running(PICO, changes).light()
    assert (setting(rig, "dacref"), setting(rig, "dac")) == (dacref, dac)
    assert setting(rig, "lockunlock") == 0
    rig.check()


@pytest.mark.parametrize(
    ("changes", "registers", "period_us"),
    [
        ({}, {"clocksrc1": 1, "pll_per_sel": 1, "pwmper": 4096, "pllmulti": 4095}, 8333),
        ({"drive.pwm_hz": 960}, {"pwmper": 4096, "pllmulti": 32767}, 1042),
        ({"pins.hsync": 10, "drive.pwm_hz": 480}, {"clocksrc1": 0, "clocksrc0": 1}, 2083),
        ({"drive.hsync_hz": 135_000, "drive.pwm_hz": 360}, {"pwmper": 375}, 2778),
        ({"drive.hsync_hz": 1_200_000}, {"pwmper": 3334}, 2778),
        ({"vsync.on_loss": "free-run"}, {"clocksrc1": 0, "update_mode": 0, "vsyncdet": 0}, 8333),
    ],
)
def test_each_clock_gives_half_a_level_half_the_time(running, changes, registers, period_us):
    rig = running(PICO, changes).light()
    assert {name: setting(rig, name) for name in registers} == registers
    assert rig.panel.pulses()[-1][2] == pytest.approx(1000 * period_us, rel=0.01)
    assert rig.panel.outputs()[-1].duty == pytest.approx(0.5, abs=0.012)
    rig.check()


def test_a_scan_rolls_down_the_rows_at_its_own_current(running):
    rig = running(PICO, {"drive.scan_current_ma": 75, "drive.spread_us": 4000}).light(65535)

    def delays_us():
        rig.frames()
        return [each[0] / 1000 for each in rig.panel.pulses()[::8]]

    assert delays_us() == pytest.approx([0, 1000, 2000, 3000], abs=3)
    rig.bl.mode("scan", 25)
    assert delays_us() == pytest.approx([0, 2083, 4167, 6250], abs=10)
    assert rig.panel.outputs()[0].duty == pytest.approx(0.25, abs=0.002)
    assert rig.panel.outputs()[0].current_ma == pytest.approx(75, abs=0.06)
    rig.bl.configure({"drive.scan_delays_us": [100, 200, 300, 8000]})
    assert delays_us() == pytest.approx([100, 200, 300, 8000], abs=3)
    assert rig.events.count("state running") == 1
    rig.check()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vsync.hz": 50}, "the nearest is 60 Hz"),
        ({"vsync.hz": 500}, "the nearest is 480 Hz"),
        ({"drive.pwm_hz": 500}, "the nearest is 480 Hz"),
        ({"drive.pwm_hz": 2400}, "the nearest is 1800 Hz"),
        ({"drive.bus_hz": 11e6}, "the nearest is 10000000 Hz"),
        ({"drive.rset_ohm": 20}, "the nearest is 39.96 mA"),
        ({"drive.scan_current_ma": 81}, "over limits.max_current_ma"),
        ({"drive.delay_us": 5}, "the nearest is 7 us"),
        ({"drive.delays_us": [0, 0, 0, 8400]}, "the nearest is 8327 us"),
        ({"drive.spread_us": 10, "vsync.on_loss": "free-run"}, "has no delays"),
        ({"drive.hsync_hz": 1e6, "pins.hsync": 10}, "leave it or pins.hsync out"),
        ({"drive.hsync_hz": 96e4, "drive.mode": "scan", "drive.scan_duty_percent": 60}, "51 %"),
        ({"drive.feedback": False}, "drive.short_test_ms"),
        ({"drive.registers": {"dacref": 1}}, "96.08 mA, and the limit is 80 mA"),
        ({"drive.registers": {"0x0c": 0xFF}}, "the limit is 80 mA"),
        ({"drive.registers": {"0x0d": 0x04}}, "reserves"),
        ({"drive.registers": {"pwm_rev": 1}}, "the firmware depends on pwm_rev"),
        ({"drive.registers": {"ib_comp": 1}}, "needs fb_ac_off"),
        ({"drive.registers": {"xfault_config": 1}}, "cannot be push-pull"),
        ({"drive.registers": {"pwm3del": 4095}}, "would pass the next VSYNC"),
        ({"drive.registers": {"vtrp": 1}}, "vtrip"),
        ({"drive.registers": {"0x5a": 1}}, "drive.allow_unlisted"),
        ({"drive.registers": {"0x66": 1}, "drive.allow_unlisted": True}, "factory"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(changes, words):
    assert words in refusal(changes)


def test_the_board_file_sets_registers_at_every_start(running):
    table = {"0x12": 0x55, "idac_fb1_counter": 200, "dac": 400, "curr": 0xFFFF, "0x5a": 7}
    changes = {"drive.registers": table, "drive.allow_unlisted": True}
    rig = running(PICO, changes | {"zones.unused": [17], "zones.cols": 7})
    rig.panel.inject("reset", 1)
    rig.until(lambda: rig.events.count("state running") == 2)
    names = ("vtrip", "idac_fb1_counter", "dac", "curr", "fb_on")
    assert [setting(rig, name) for name in names] == [1, 200, 400, 0x1FFD, 0x1FFD]
    assert list(rig.panel.unlisted_writes).count((1, 0x5A, 7)) == 2
    assert any("41.56 mA whatever drive.current_ma says" in event for event in rig.events)
    rig.check()


def test_raw_writes_reach_one_chip_within_the_limit(running):
    rig = running(PICO).light()
    chip = rig.bl.chips[1]
    chip.write("dac", 770)  # 79.99 mA
    chip.write(0x07, 0x02)
    assert (chip.read(0x0C), chip.read(0x0D), chip.read("slew_rate")) == (0xC0, 2, 2)
    assert (setting(rig, "dac", 0), chip.read("pwm16ht")) == (578, 0x800)
    for name, value, code in [
        ("dac", 771, "limit"),
        (0x0D, 3, "limit"),
        ("dacref", 1, "limit"),
        ("dac", 1024, "range"),
        ("direct_pwm", 1, "managed"),
        ("pwm1ht", 0, "managed"),
        ("lockunlock", 0xCA, "managed"),
        ("power_good", 0, "read_only"),
        (0x66, 0, "unknown"),
    ]:
        with pytest.raises(ValueError) as caught:
            chip.write(name, value)
        assert caught.value.code == code
    rig.frames()
    assert rig.bl.fault_log() == [] and setting(rig, "dac") == 770
    rig.check()


@pytest.mark.parametrize(
    "name", ["curr", "dac", "dacref", "pwm_rev", "direct_pwm", "pwmper", "pllmulti", "pwm16del"]
)
def test_a_flipped_setting_is_put_right(running, name):
    rig = running(PICO).light()
    before = setting(rig, name)
    rig.panel.flip(1, name, 0)
    rig.until(lambda: ("chip_reset", None, 1, None) in rig.faults(), 50)
    rig.until(lambda: not rig.faults() and rig.shows(0x8000))
    assert setting(rig, name) == before


@pytest.mark.parametrize("read_back", [True, False])
@pytest.mark.parametrize("after_ms", [0, 12, 20])
def test_a_reset_during_a_change_never_lights_at_the_reset_current(running, read_back, after_ms):
    rig = running(PICO, LOW_RSET | {"drive.read_back": read_back}).light()
    clock = rig.sim.clock
    clock.call_at(clock.now + after_ms * 10**6, lambda: rig.panel.inject("reset", 1))
    rig.bl.current_ma = 50
    rig.sim.run(30)
    rig.until(lambda: rig.shows(0x8000), 1200)
    assert rig.panel.outputs()[-1].current_ma == pytest.approx(50, abs=0.13)
    rig.check()


def test_a_change_that_was_made_ready_before_a_shutdown_is_not_sent(running):
    rig = running(PICO, TELEVISION).light()
    supervisor = rig.bl.supervisor
    task = supervisor.update(*rigs.checked(rigs.board(PICO, TELEVISION | {"drive.current_ma": 9})))
    supervisor.ask(supervisor.suspend)
    with pytest.raises(ValueError, match="went dark"):
        supervisor.scheduler.run(task)
    rig.frames()
    assert not setting(rig, "dcdcen")


def test_without_read_back_it_runs_with_no_miso(running):
    rig = running("esp32-as3820", {"drive.read_back": False, "pins.miso": None}).light()
    assert rig.shows(0x8000) and rig.bl.status()["supervision"] == "unsupervised"
    rig.check()


def test_a_televisions_board_goes_dark_by_every_route(running):
    rig = running(PICO, TELEVISION | {"faults.over_temperature": "shutdown"})

    def dark():
        return rig.panel.dark() and not any(
            setting(rig, name, chip) for name in ("dcdcen", "curr") for chip in (0, 1)
        )

    assert rig.light().shows(0x8000)
    rig.video.stop()
    rig.until(dark, 80)
    rig.video.start(120)
    rig.until(lambda: rig.shows(0x8000))
    rig.panel.inject("over_temperature", 1)
    rig.until(dark, 80)
    rig.panel.repair("over_temperature", 1)
    rig.bl.clear()
    rig.until(lambda: rig.shows(0x8000))
    rig.sim.soft_reset(main=False)
    rig.until(dark, 30)
    rig = rigs.Running(rig.sim).light()
    rig.bl.close()
    assert dark()
    rig.check()


def test_the_chips_go_dark_by_themselves_when_their_vsync_stops(running):
    rig = running(PICO, TELEVISION).light()
    rig.sim.bench.nets["cs0"].stick(1)  # so that the firmware has no say
    rig.video.stop()
    rig.sim.run(80)
    assert not rig.panel.dark()
    rig.until(rig.panel.dark, 40)


def test_a_slow_supply_is_waited_for(running):
    rig = running(PICO, TELEVISION | {"drive.supply_ms": 200})
    rig.bl.supervisor.ask(rig.bl.supervisor.restart)
    rig.until(lambda: not setting(rig, "dcdcen"))
    rig.until(lambda: setting(rig, "dcdcen"))
    rig.sim.run(200)
    assert setting(rig, "curr") == 0
    rig.until(lambda: setting(rig, "curr"), 100)


def test_undervoltage_is_named_and_outlived(running):
    rig = running(PICO).light()
    rig.panel.inject("undervoltage", 1)
    rig.until(rig.kinds, 50)
    assert "power_good is 0" in rig.bl.faults()[0]["message"]
    rig.panel.repair("undervoltage", 1)
    rig.until(lambda: not rig.faults() and rig.shows(0x8000))


@pytest.mark.parametrize("short_min_us", [300, 300_000])
def test_the_comparators_find_a_short_in_a_chip(running, short_min_us):
    changes = {"drive.short_comparators": True, "drive.short_test_ms": 0, "drive.short_v": 9}
    rig = running(PICO, changes).light(65535)
    rig.panel.assume(short_min_us=short_min_us)
    assert setting(rig, "comp_level") == 0b0111
    rig.panel.inject("short", 1, 3)
    rig.sim.run(100)  # no pulse lasts 300 ms
    assert rig.faults() == ({("short", None, 1, None)} if short_min_us == 300 else set())
    rig.check()
