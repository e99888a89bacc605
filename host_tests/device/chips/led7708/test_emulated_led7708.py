"""Eight LED7708s, driven by real MicroPython, PIO and DMA."""

import itertools

import pytest

from backlightctl.sim.emulator import Emulator
from helpers import rig

MAIN = b"""
import backlight, gc, json, time
bl = backlight.open()

def show(first):
    for zone in range(len(bl)):
        bl[zone] = (first + 31 * zone) << 4
    bl.show()

def allocated(ms):
    gc.collect()
    before = gc.mem_alloc()
    time.sleep_ms(ms)
    return gc.mem_alloc() - before

show(1)
print("! ready", bl.state, bl.faults())
"""


def booted(name, changes=None):
    emulator = Emulator(rig.board(name, changes), files={"main.py": MAIN})
    emulator.boot(timeout_ms=2000)
    assert emulator.events[-1] == "! ready running []"
    return emulator


@pytest.fixture(scope="module")
def pico():
    return booted("pico-led7708-x8", {"drive.format": "packed"})


def codes(first, zones=128):
    return [first + 31 * zone for zone in range(zones)]


def check_frames(emulator, hz, frames, first, chip_clocks=192):
    """Change the picture, collect garbage, and look at every frame meanwhile."""
    panel, edges = emulator.panel, emulator.bench.vsync_ns
    old, new = panel.codes(), codes(first, 16 * panel.count)
    began = emulator.clock.now
    emulator.repl(f"show({first}); gc.collect()")
    emulator.run(frames * 1000 / hz)
    rises = [edge for edge in edges if edge > began]
    assert len(rises) >= frames
    for rise, following in itertools.pairwise(rises):
        assert following - rise == pytest.approx(1e9 / hz, rel=1e-3)
        bursts = [burst for burst in panel.bursts if rise < burst.start_ns < following]
        assert [burst.chip for burst in bursts] == list(range(panel.count))
        assert bursts[0].clocks == chip_clocks * panel.count and bursts[0].end_ns < following
        assert [code for burst in bursts for code in burst.codes] in (old, new)
    assert panel.codes() == new and panel.violations == []
    report = "t = bl.timing(); print(t['late'], t['skipped'], bl.fault_log())"
    return emulator.repl(report).strip(), bursts[0]


def test_the_longest_chain_at_120_hz(pico):
    pico.run(20)
    report, burst = check_frames(pico, 120, 20, 2)
    assert report == "0 0 []"
    assert burst.end_ns - burst.start_ns <= 1.25 * 8 * 192 * 40  # 20 ns pulses (Table 5)


def test_idle_supervision_allocates_nothing(pico):
    """Long enough for both continuous status and the read keys."""
    reply = pico.repl("print(allocated(400), bl.status()['continuous_status'])")
    assert reply.split() == ["0", "True"]


def test_an_open_string_is_reported_within_100_ms(pico):
    pico.repl("bl.on_fault = lambda f: print('!', f['kind'], f['zone'], f['chip'], f['channel'])")
    pico.usb.write(b"time.sleep_ms(150)\r")
    pico.run(10)
    pico.panel.inject("open", 6, 3)
    pico.run_until(lambda: pico.events[-1] == "! open 99 6 3", 120)
    assert pico.clock.now - pico.panel.flagged_ns <= 100e6
    pico.panel.repair("open", 6, 3)
    pico.repl("bl.on_fault = None")


def test_the_longest_chain_at_1000_hz_in_words(pico):
    pico.repl("bl.close()")
    pico.bench.video.start(1000)
    pico.repl("board = json.load(open('board.json')); del board['drive']['format']")
    pico.repl("board['vsync']['hz'] = 1000; bl = backlight.open(board); show(3)")
    pico.run(10)
    assert check_frames(pico, 1000, 40, 4, 16 * 16)[0] == "0 0 []"
    assert pico.repl("print(allocated(100))").strip() == "0"


def test_the_spi_port_at_120_hz():
    emulator = booted("pico-led7708-x8", {"port": "spi"})
    emulator.run(20)
    assert check_frames(emulator, 120, 10, 2)[0] == "0 0 []"
    assert emulator.repl("print(allocated(100))").strip() == "0"
