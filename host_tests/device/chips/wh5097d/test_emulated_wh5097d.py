"""WH5097D chains, driven by real MicroPython, viper, PIO and DMA."""

import itertools

import pytest

from backlightctl.sim.emulator import Emulator
from helpers import rig
from helpers.wh5097d_rig import BIPHASE, EXAMPLE, chain, description

MAIN = b"""
import backlight, gc, time

def show(first):
    for zone in range(len(bl)):
        bl.levels[zone] = (first + 3 * zone) << 4
    bl.show()

def start(board="board.json"):
    global bl
    bl = backlight.open(board)
    bl.on_fault = lambda f: print("!", f["kind"], f["zone"], f["chip"], f["channel"])
    show(1)

def allocated(frames):
    gc.collect()
    before = gc.mem_alloc()
    for _ in range(frames):
        bl.show()
        time.sleep_ms(8)
    return gc.mem_alloc() - before

def show_us():
    least = 10**6
    for _ in range(5):  # some are interrupted
        began = time.ticks_us()
        bl.show()
        least = min(least, time.ticks_diff(time.ticks_us(), began))
    return least

start()
print("! ready", bl.state, bl.faults())
"""
LOOP = {
    "pins.supply": 14,
    "supply.polarity": "positive",
    "supply.min_code": 352,
    "supply.max_code": 672,
    "supply.start_code": 470,
    "supply.mv_per_code": 4,
}


def booted(name, changes=None):
    emulator = Emulator(rig.board(name, changes), files={"main.py": MAIN})
    emulator.boot()
    assert emulator.events[-1] == "! ready running []"
    emulator.run(20)
    return emulator


@pytest.fixture(scope="module")
def longest():
    return booted("pico-wh5097d-x256")


def check_frames(emulator, hz, frames, first):
    """Change the picture, collect garbage, and look at every frame meanwhile."""
    panel, edges = emulator.panel, emulator.bench.vsync_ns
    old, new = panel.codes(), [first + 3 * zone for zone in range(4 * panel.count)]
    began = emulator.clock.now
    emulator.repl(f"show({first}); gc.collect()")
    emulator.run(frames * 1000 / hz)
    rises = [edge for edge in edges if edge > began]
    assert len(rises) >= frames
    for rise, following in itertools.pairwise(rises):
        assert following - rise == pytest.approx(1e9 / hz, rel=1e-3)
        bursts = [burst for burst in panel.bursts if rise < burst.start_ns < following]
        assert [burst.chip for burst in bursts] == list(range(panel.count))
        assert bursts[-1].end_ns < following
        assert [code for burst in bursts for code in burst.codes] in (old, new)
    assert panel.codes() == new and panel.violations == []
    report = "t = bl.timing(); print(t['late'], t['skipped'], bl.fault_log())"
    assert emulator.repl(report).strip() == "0 0 []"


def test_256_chips_at_120_hz(longest):
    check_frames(longest, 120, 12, 2)
    assert int(longest.repl("gc.collect(); print(gc.mem_free())")) > 90_000


def test_256_chips_report_an_open_string_within_100_ms(longest):
    longest.usb.write(b"time.sleep_ms(120)\r")
    longest.run(10)
    longest.panel.inject("open", 255, 3)
    longest.run_until(lambda: longest.events[-1] == "! open 1023 255 3", 120)
    assert longest.clock.now - longest.panel.flagged_ns <= 100e6


def test_a_zone_costs_no_more_among_1024_than_among_100(longest):
    hundred = booted("pico-wh5097d", chain(25))
    cost = [int(each.repl("print(show_us())")) for each in (longest, hundred)]
    assert cost[0] / 1024 <= cost[1] / 100


@pytest.mark.parametrize(
    "protocol",
    [
        description(BIPHASE),
        description(
            EXAMPLE, {"line.code": "manchester", "line.bit_hz": 2_000_000, "checksum.kind": "sum"}
        ),
    ],
    ids=["biphase", "manchester"],
)
def test_other_descriptions_and_the_supply_loop_allocate_nothing(protocol):
    emulator = booted("pico-wh5097d", chain(5) | LOOP | {"drive.protocol": protocol})
    check_frames(emulator, 120, 6, 2)
    emulator.run(100)
    assert emulator.repl("print(allocated(25))").strip() == "0"
    assert emulator.panel.load.lowest_drain_v == pytest.approx(0.55, abs=0.024)
