"""Each fault on each chip that can detect it: the report, the response and the recovery."""

import pytest

from helpers.rig import CHIPS

CHIP, CHANNEL = 1, 2
DETECTED = [(chip, kind) for chip in CHIPS for kind in ("open", "short", "over_temperature")]
DETECTED += [("lx24232", "over_voltage"), ("led7708", "over_voltage")]

each_fault = pytest.mark.parametrize(("chip", "cause"), DETECTED)


def faulty(running, chip, cause, response, family="pico", **keys):
    changes = {f"faults.{cause}": response} | {f"faults.{key}": keys[key] for key in keys}
    if chip == "as3820":
        changes["drive.short_test_ms"] = 50
    rig = running(f"{family}-{chip}", changes).light()
    rig.heard = []
    rig.bl.on_fault = rig.heard.append
    rig.sim.run(60)
    rig.panel.inject(cause, CHIP, CHANNEL)
    rig.until(lambda: cause in rig.kinds(), 2000)
    return rig


def recovers(rig, cause):
    rig.panel.repair(cause, CHIP, CHANNEL)
    rig.bl.clear()
    rig.sim.run(150)
    assert rig.bl.state == "running" and rig.faults() == set() and rig.shows(0x8000)
    rig.check()


@each_fault
def test_report_names_the_place_and_leaves_the_rest_lit(running, chip, cause):
    rig, kind = faulty(running, chip, cause, "report"), cause
    rig.sim.run(100)
    assert rig.kinds() == {kind} and {place[2] for place in rig.faults()} == {CHIP}
    if kind in ("open", "short"):
        zone = CHIP * rig.panel.CHANNELS + CHANNEL
        assert rig.faults() == {(kind, zone, CHIP, CHANNEL)}
        assert f"fault {kind} zone={zone} chip={CHIP} channel={CHANNEL}" in rig.events
    assert any(event.startswith(f"fault {kind}") for event in rig.events)
    assert rig.heard[0]["kind"] == kind and rig.heard == rig.bl.fault_log()
    assert rig.bl.state == "running" and rig.panel.outputs()[0].duty > 0.4
    recovers(rig, cause)


@each_fault
def test_dim(running, chip, cause):
    rig = faulty(running, chip, cause, "dim", "esp32", dim_percent=20)
    rig.frames()
    assert rig.panel.outputs()[0].duty == pytest.approx(0.1, abs=0.015)
    recovers(rig, cause)


@each_fault
def test_shutdown_retries_a_limited_number_of_times(running, chip, cause):
    rig = faulty(running, chip, cause, "shutdown", retries=1, retry_ms=50)
    rig.frames(3)
    assert rig.panel.dark()
    rig.until(lambda: rig.bl.state == "fault", 10_000)
    assert rig.events.count("state retrying") == 1
    rig.bl.configure({"zones.gamma": 1.0})  # a setting is no `clear`
    rig.sim.run(120)
    assert rig.bl.state == "fault" and rig.panel.dark()
    recovers(rig, cause)


def test_a_retry_succeeds_once_the_cause_has_gone(running, pico):
    rig = faulty(running, pico[5:], "open", "shutdown", retries=1, retry_ms=50)
    rig.panel.repair("open", CHIP, CHANNEL)
    rig.until(lambda: rig.bl.state == "running" and rig.shows(0x8000), 3000)
    assert rig.faults() == set() and rig.events[-1].startswith("cleared open")
    rig.check()


def test_an_open_string_is_reported_within_100_ms(running, name):
    rig = running(name, {"zones.flip_y": True}).light()
    rig.sim.run(47)
    rig.panel.inject("open", 0, 1)
    zone = (rig.bl.rows - 1) * rig.bl.cols + 1
    rig.until(lambda: ("open", zone, 0, 1) in rig.faults())
    assert rig.sim.clock.now - rig.panel.flagged_ns <= 100e6


def test_a_chip_that_resets_is_set_up_again(running, name):
    rig = running(name).light()
    current = rig.bl.current_ma
    rig.panel.inject("reset", CHIP)
    rig.until(lambda: "chip_reset" in rig.kinds())
    assert ("chip_reset", None, CHIP, None) in rig.faults()
    rig.until(lambda: rig.bl.state == "running" and rig.shows(0x8000), 2000)
    assert rig.faults() == set()
    assert rig.panel.outputs()[-1].current_ma == pytest.approx(current, rel=0.01)
    assert rig.sim.errors == []


def test_a_dead_chip_is_named(running, pico):
    rig = running(pico, {"faults.retry_ms": 50}).light()
    rig.panel.inject("dead", 0)
    chip = None if "as3820" in pico else 0  # that chain is silent wherever its break is
    rig.until(lambda: ("chip_missing", None, chip, None) in rig.faults())
    rig.sim.run(300)
    if "iw" in pico or "wh" in pico:  # their data does not pass through the other chips
        assert rig.panel.outputs()[-1].duty > 0.4
    else:
        assert rig.panel.dark()
    rig.panel.repair("dead", 0)
    rig.bl.clear()
    rig.until(lambda: rig.bl.state == "running" and rig.shows(0x8000), 2000)
    assert rig.faults() == set()


@pytest.mark.parametrize("name", ["pico-iw7023", "esp32-iw7032"])
def test_an_iw_chip_that_loses_its_select_wire_is_not_left_lit(running, name):
    rig = running(name).light(65535)
    rig.sim.bench.nets["cs1"].stick(1)
    rig.until(lambda: rig.faults() == {("chip_missing", None, 1, None)}, 2000)
    rig.until(lambda: rig.bl.state == "running", 2000)
    rig.frames()
    lit = [output.duty > 0 for output in rig.panel.outputs()]
    assert lit == [True] * rig.panel.CHANNELS + [False] * rig.panel.CHANNELS


def test_a_change_of_settings_neither_skips_the_pause_nor_resets_the_retries(running, pico):
    rig = faulty(running, pico[5:], "short", "shutdown", retries=1, retry_ms=200)
    rig.bl.configure({"zones.gamma": 1.1})
    rig.sim.run(100)
    assert rig.bl.state == "retrying" and rig.panel.dark()
    rig.until(lambda: rig.bl.state == "fault", 5000)
    assert rig.events.count("state running") == 2


def test_a_shutdown_does_not_wait_for_the_users_callback(running):
    rig, enabled = running("pico-led7708").light(), []
    rig.bl.on_fault = lambda _: enabled.append(rig.sim.bench.nets["en"].level)
    rig.panel.inject("over_voltage", CHIP)
    rig.until(lambda: enabled)
    assert enabled == [0]


@pytest.mark.parametrize("after_ms", range(70, 130, 10))
def test_a_wh5097d_that_resets_again_during_its_set_up_comes_back(running, after_ms):
    rig = running("pico-wh5097d", {"faults.retry_ms": 50}).light()
    rig.panel.inject("reset", CHIP)
    rig.sim.run(after_ms)
    rig.panel.inject("reset", CHIP)
    rig.until(lambda: not rig.faults() and rig.shows(0x8000), 2000)


def test_the_log_keeps_the_last_32(running):
    rig = running("pico-lx24232").light()
    for _ in range(17):
        rig.video.stop()
        rig.until(rig.kinds)
        rig.video.start(120)
        rig.until(lambda: not rig.kinds())
    log = rig.bl.fault_log()
    assert len(log) == 32 and [entry["present"] for entry in log[-2:]] == [True, False]


def test_an_unused_channel_has_no_faults(running):
    rig = running("pico-iw7023", {"zones.unused": [5], "zones.rows": 3}).light()
    rig.panel.inject("open", 0, 5)
    rig.sim.run(150)
    assert rig.faults() == set() and rig.bl.state == "running"
