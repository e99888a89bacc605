"""Eight LX24232s on the emulated RP2040, with the supply loop on."""

from itertools import pairwise

import pytest

from backlightctl.sim.emulator import Emulator
from helpers import rig

LOOP = {
    "supply.polarity": "positive",
    "supply.min_code": 352,
    "supply.max_code": 672,
    "supply.start_code": 450,
    "supply.mv_per_code": 4,
}
MAIN = b"""import backlight, gc, time
bl = backlight.open()
for zone in range(256):
    bl[zone] = 16384 + 176 * zone
bl.show()
def heap_used(ms):
    before = gc.mem_alloc()
    time.sleep_ms(ms)
    return gc.mem_alloc() - before
print("! ready", bl.state)
"""
CODES = [1024 + 11 * zone for zone in range(256)]


def booted(changes):
    board = Emulator(rig.board("pico-lx24232-x8", LOOP | changes), files={"main.py": MAIN})
    board.boot()
    assert board.events[-1] == "! ready running"
    board.run_until(lambda: board.panel.codes() == CODES, step_ms=2)
    return board


def every_frame_is_sent(board, frames):
    """Run, and check that each VSYNC is followed by one whole frame, and loads it."""
    board.panel.bursts.clear()
    board.bench.vsync_ns.clear()
    board.run_until(lambda: len(board.bench.vsync_ns) > frames, step_ms=0.5)
    edges = list(board.bench.vsync_ns)
    bursts = [burst for burst in board.panel.bursts if burst.chip == 7]
    for edge, following in pairwise(edges):
        (burst,) = [each for each in bursts if edge < each.start_ns < following]
        assert (burst.clocks, list(burst.codes)) == (8 * 448, CODES[224:])
    assert set(edges) <= set(board.panel.wraps_ns)
    assert board.panel.violations == [] and board.panel.unloaded == 0


def test_120_hz_with_the_supply_loop_and_an_open_string():
    board = booted({})
    load = board.panel.load
    board.run_until(lambda: load.code != 450, step_ms=2)
    every_frame_is_sent(board, 30)
    assert load.lowest_drain_v == pytest.approx(0.5718, abs=2 * 2 / 128)

    load.forward_v[:] = [volts + 0.1 for volts in load.forward_v]
    code = load.code
    assert board.repl("print(heap_used(300))") == "0\n"
    assert load.code > code

    board.repl("bl.on_fault = lambda fault: print('!', fault['kind'], fault['zone'])")
    board.panel.inject("open", 7, 31)
    board.run_until(lambda: b"open 255" in board.usb.received, step_ms=1)
    assert board.clock.now - board.panel.flagged_ns <= 100e6
    board.panel.inject("short", 0, 0)
    board.run_until(lambda: b"short 0" in board.usb.received, step_ms=2)
    assert board.repl("print(bl.timing()['skipped'], bl.timing()['late'])") == "0 0\n"
    assert board.panel.violations == []


@pytest.mark.parametrize(("port", "hz"), [("pio", 1000), ("spi", 350)])
def test_the_highest_rate(port, hz):
    board = booted({"port": port, "vsync.hz": hz})
    every_frame_is_sent(board, 40)
    board.run_until(lambda: board.panel.load.code != 450, 200, step_ms=2)
    assert board.panel.violations == []
