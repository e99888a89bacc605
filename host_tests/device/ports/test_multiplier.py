"""A VSYNC that the MCU multiplies from the video source's."""

import itertools

import pytest

from backlightctl import boards
from backlightctl.bench.multiplied import errors_ns
from backlightctl.cli.wiring import wiring
from backlightctl.sim.injector import Injector
from helpers import rig
from helpers.port_rig import check_iw, frames, record

MULTIPLIED = {"vsync.source": "multiplied", "vsync.multiply": 2, "pins.vsync_in": 10}


def gaps_ns(running, since_ns=0):
    edges = [each for each in running.sim.bench.vsync_ns if each >= since_ns]
    return [after - before for before, after in itertools.pairwise(edges)]


@pytest.mark.parametrize(
    ("setup", "times", "source_hz", "edge", "phase_us"),
    [
        ("rp2040-pio", 2, 59.94, "rising", 0),
        ("rp2040-pio", 8, 59.94, "falling", 2070),
        ("rp2350-pio", 4, 60.05, "rising", 16_000),
        ("rp2040-hard", 1, 119.88, "falling", 500),
        ("rp2040-soft", 5, 23.976, "rising", 30_000),
    ],
)
def test_pulses_are_evenly_spaced_and_in_phase(lit, setup, times, source_hz, edge, phase_us):
    hz = round(source_hz) * times
    keys = {"multiply": times, "hz": hz, "input_edge": edge, "phase_us": phase_us}
    running = lit(setup, MULTIPLIED | {f"vsync.{key}": value for key, value in keys.items()})
    running.video.start(source_hz)
    running.frames(5 * times)
    bench, since_ns = running.sim.bench, running.sim.clock.now
    source = record(bench, "vsync_in")
    running.frames(3 * times)
    if setup.endswith("pio"):
        running.sim.stall(90, interrupts=False)
    running.frames(2 * times)
    edges = [when for when, _, level in source if level == (edge == "rising")]
    assert max(map(abs, errors_ns(edges, bench.vsync_ns, times, 1000 * phase_us))) < 300
    assert min(gaps_ns(running)) > 0.99e9 / hz
    for frame in frames(bench, since_ns):
        check_iw(frame, 2, 288, 300)
    assert running.bl.fault_log() == []
    running.check()


def test_timing_and_pins_tell_of_the_source(running):
    lit = running("pico-iw7023-60hz").light()
    lit.video.start(59.94)
    lit.frames(70)
    timing = lit.bl.timing()
    assert (timing["vsync_hz"], timing["source_hz"]) == (119.88, 59.94)
    rows = [" ".join(row.split()) for row in wiring(boards.load("pico-iw7023-60hz")).splitlines()]
    assert "10 14 pins.vsync_in in the video source's VSYNC" in rows
    assert "6 9 pins.vsync out VSYNC of every chip" in rows


def test_noise_is_counted_and_makes_no_short_period(lit):
    running = lit("rp2040-pio", MULTIPLIED | {"vsync.multiply": 4, "vsync.hz": 240})
    source = record(running.sim.bench, "vsync_in")
    running.sim.run_until(lambda: source)
    for frame, early_us in enumerate((16_000, 8000, 2000, 300, 100), 1):  # the last passes for it
        when = source[0][0] + round(2 * frame * 1e9 / 60) - 1000 * early_us
        running.sim.clock.call_at(when, lambda: running.video.pulse(200))
    running.frames(56)
    gaps = gaps_ns(running, source[0][0])
    assert min(gaps) >= 0.94e9 / 240
    assert sum(abs(gap - 1e9 / 240) > 300 for gap in gaps) == 2  # into that pulse's four, and out
    assert running.bl.timing()["noise"] == 5 and running.bl.fault_log() == []
    running.check()


def test_the_loss_of_the_source_stops_the_pulses_until_it_is_back(lit):
    running = lit("rp2040-pio", MULTIPLIED)
    injector = Injector(running.sim.bench)
    injector.inject(["vsync_lost"])
    running.sim.run(100)
    assert running.panel.dark() and running.bl.state == "no_vsync"
    assert [fault["message"] for fault in running.bl.faults()] == ["no pulses at GPIO 10"]
    injector.repair([])
    running.until(lambda: running.bl.state == "running")
    running.frames()
    assert running.shows(0x8000) and min(gaps_ns(running)) >= 0.94e9 / 120


@pytest.mark.parametrize("source_hz", [50, 61.5, 58.5, 120])  # ±1.5 % would do
def test_another_rate_is_a_fault_and_makes_no_short_period(lit, source_hz):
    running = lit("rp2040-pio", MULTIPLIED)
    running.video.start(source_hz)
    running.sim.run(700)
    assert running.kinds() == {"vsync_rate"} and running.panel.dark()
    assert min(gaps_ns(running)) >= 0.94e9 / 120


def test_follow_goes_from_60_to_50_hz_video(lit):
    running = lit("rp2040-pio", MULTIPLIED | {"vsync.follow": True})
    running.video.start(50)
    running.until(lambda: running.bl.config["vsync.hz"] == 100 and running.bl.state == "running")
    running.frames(8)
    assert running.shows(0x8000) and gaps_ns(running)[-4:] == pytest.approx([1e7] * 4, abs=300)


def test_a_stopped_multiplier_is_the_fault_port_and_close_gives_it_back(simulate):
    sim = simulate(rig.board("pico-iw7023-60hz", {"port": "spi"}))
    unused = sim.resources()
    running = rig.Running(sim).light()
    sim.execute("import rp2; rp2.StateMachine(6).active(0)")
    sim.run(30)
    assert running.kinds() == {"port"} and sim.panel.dark()
    running.bl.close()
    assert sim.resources() == unused and sim.bench.nets["vsync"].level == 0


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("esp32", MULTIPLIED | {"pins.vsync_in": 26}, "vsync.source: the esp32 .* no PIO"),
        ("pico", MULTIPLIED | {"pins.vsync_in": None}, "pins.vsync_in: missing"),
        ("pico", MULTIPLIED | {"vsync.multiply": None}, "vsync.multiply: missing"),
        ("pico", MULTIPLIED | {"vsync.phase_us": 16_600}, "vsync.phase_us: .* every 8333 us"),
        (
            "pico",
            MULTIPLIED | {"vsync.multiply": 8, "vsync.jitter_percent": 1},
            "vsync.jitter_percent: .* give 2 or more",
        ),
        ("pico", {"vsync.multiply": 2}, "vsync.multiply: leave it out"),
        ("pico", {"pins.vsync_in": 10}, "pins.vsync_in: leave it out"),
    ],
)
def test_what_cannot_work_is_refused(name, changes, message):
    with pytest.raises(ValueError, match=message):
        rig.checked(rig.board(f"{name}-iw7023", changes))
