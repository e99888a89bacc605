"""Eight AS3820s, driven by real MicroPython, PIO and DMA."""

from backlightctl.sim.emulator import Emulator
from helpers import rig

MAIN = b"""
import backlight, gc, time
bl = backlight.open()
for zone in range(len(bl)):
    bl[zone] = (1 + 31 * zone) << 4
bl.show()

def allocated(ms):
    gc.collect()
    before = gc.mem_alloc()
    time.sleep_ms(ms)
    return gc.mem_alloc() - before

print("! ready", bl.state, bl.faults())
"""


def test_the_longest_chain_at_the_top_rates_tests_itself_without_allocating():
    changes = {"vsync.hz": 480, "drive.bus_hz": None, "drive.short_test_ms": 20}
    emulator = Emulator(rig.board("pico-as3820-x8", changes), files={"main.py": MAIN})
    emulator.boot(timeout_ms=2000)
    assert emulator.events[-1] == "! ready running []"
    emulator.run(60)
    strings = emulator.panel.chips[-1].strings
    before = strings.bists
    report = "t = bl.timing(); print(allocated(100), t['late'], t['skipped'], bl.fault_log())"
    assert emulator.repl(report).strip() == "0 0 0 []"
    assert strings.bists > before
    assert emulator.panel.codes() == [1 + 31 * zone for zone in range(128)]
    emulator.repl("bl.chips[7].write('dac', 501)")
    assert [emulator.panel.setting(chip, "dac") for chip in (6, 7)] == [578, 501]
    assert emulator.panel.violations == []
