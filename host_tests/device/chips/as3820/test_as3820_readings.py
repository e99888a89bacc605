"""The driver against each other reading of the AS3820's datasheet."""

import pytest

from helpers import rig as rigs

# With no enable wire, all depends on the bus. The DAC's reset value is over the limit.
BOARD = {"pins.en": None, "drive.dcdcen": True, "drive.rset_ohm": 2, "drive.short_test_ms": 50}
LATE = {"all_wait_for_vsync": True, "reads_in_effect": True, "update_needs_clock": True}
LEFT_LIT = {"curr": 0xFFFF, "pwm_rev": 1, "update_mode": 1, "vtrip": 3, "pwm3del": 99, "pwm3ht": 9}


def started(simulate, readings, changes=None):
    sim = simulate(rigs.board("pico-as3820", BOARD | (changes or {})))
    sim.panel.assume(**readings)
    return rigs.Running(sim)


@pytest.mark.parametrize(
    "readings",
    [
        {"variant": "E", "dcdcen_pulled_up": True},
        {"reset_values": {0x63: 0, "asic_id": 0x3820, "dac": 0x3FF}, "lock_hides_reads": True},
        {"left_with": LEFT_LIT, "all_wait_for_vsync": True},
        {"reads_in_effect": True, "period_adds": 1, "dpll_error_clocks": -1},
        {"update_needs_clock": True, "dpll_error_clocks": 1, "dpll_holds": False},
        LATE | {"dpll_holds": False, "lock_hides_reads": True},
    ],
    ids=lambda readings: "-".join(readings),
)
def test_it_starts_changes_and_goes_dark(simulate, readings):
    rig = started(simulate, readings)
    rig.frames(2)
    assert rig.panel.dark()
    rig.light(0x1000).bl.current_ma = 50
    assert all(each["ok"] for each in rig.bl.selftest())
    rig.frames()
    assert rig.shows(0x1000) and rig.bl.fault_log() == []
    for output in rig.panel.outputs():
        assert output.duty == pytest.approx(1 / 16, abs=0.001)
        assert output.current_ma == pytest.approx(50, abs=0.13)
    rig.check()
    rig.video.stop()
    rig.until(rig.panel.dark, 80)
    # A DPLL that stops with VSYNC leaves the LEDs on until the firmware has noticed.
    stopped = {each.rule for each in rig.panel.violations}
    assert stopped == (set() if readings.get("dpll_holds", True) else {"no_clock"})
    rig.panel.violations.clear()
    rig.video.start(120)
    rig.until(lambda: rig.shows(0x1000))
    rig.check()


@pytest.mark.parametrize("restarts", [True, False])
@pytest.mark.parametrize("oscillator_hz", [400e3, 600e3])
def test_free_run_stays_lit_and_obeys(simulate, restarts, oscillator_hz):
    readings = LATE | {"vsync_restarts_in_mode_0": restarts, "oscillator_hz": oscillator_hz}
    rig = started(simulate, readings, {"vsync.on_loss": "free-run"}).light()
    assert rig.shows(0x8000)
    rig.video.stop()
    rig.sim.run(150)
    rig.light(0x4000)
    assert rig.panel.outputs()[-1].duty == pytest.approx(0.25, abs=0.01)
    assert rig.kinds() == {"vsync_lost"}
    rig.check()


@pytest.mark.parametrize(
    "readings",
    [
        {"bist_flags_dark": True, "ot_latches": True},
        LATE | {"open_turns_off": "output", "trips_clear_curr": True},
    ],
    ids=lambda readings: "-".join(readings),
)
def test_faults_are_named_and_sound_strings_are_not(simulate, readings):
    rig = started(simulate, readings).light()
    rig.bl[20] = 0
    rig.bl.show()
    rig.panel.inject("open", 0, 9)
    rig.panel.inject("short", 1, 10)
    both = {("open", 9, 0, 9), ("short", 26, 1, 10)}
    rig.until(lambda: rig.faults() == both)
    rig.panel.inject("over_temperature", 0)
    rig.until(lambda: rig.faults() == both | {("over_temperature", None, 0, None)}, 100)
    rig.panel.repair("over_temperature", 0)
    rig.panel.repair("short", 1, 10)
    rig.until(lambda: rig.faults() == {("open", 9, 0, 9)})
    rig.frames()
    assert len(rig.bl.fault_log()) == 5 and rig.panel.starved() in ([], [9])
    rig.check()
