"""The iW driver's supervision and its on-demand code, on real MicroPython with a real CPU cost."""

import pytest

from backlightctl.sim.emulator import Emulator
from helpers import rig

MAIN = b"""
import backlight, gc, sys, time
from backlight import hooks
bl = backlight.open()
bl.fill(0x8000)
bl.show()
hooks.on_event = lambda text: print("!", text)

def allocated(ms):
    gc.collect()
    before = gc.mem_alloc()
    time.sleep_ms(ms)
    return gc.mem_alloc() - before

print("! ready", bl.state, bl.faults())
"""

# The slowest VSYNC, and keys that load the rules which most boards do without
BOARDS = {
    "iw7023": {"drive.luminance_fit": [100, 191, 1500, 1809], "drive.spread_us": 8000},
    "iw7032": {"drive.fields": {"vdac_rvs_en": [0x0A0, 6, 1]}},
}


@pytest.fixture(scope="module", params=BOARDS)
def pico(request):
    changes = {"vsync.hz": 96, "drive.pwm_hz": 480, **BOARDS[request.param]}
    board = rig.board(f"pico-{request.param}-x8", changes)
    emulator = Emulator(board, files={"main.py": MAIN})
    emulator.boot()
    assert emulator.events[-1] == "! ready running []"
    emulator.run(40)
    return emulator


def test_supervision_allocates_nothing_while_the_idacs_adjust(pico):
    for chip, ms in ((0, 40), (7, 70)):
        registers = pico.panel.chips[chip].registers
        pico.clock.call_at(pico.clock.now + ms * 10**6, lambda r=registers: r.put("idac1", 9))
    assert pico.repl("print(allocated(110))").strip() == "0"


def test_a_raw_write_and_a_change_of_mode(pico):
    reply = pico.repl(
        "chip = bl.chips[7]\n"
        "bl.mode('scan', 40)\n"
        "chip.write('lu_c1', 0xABD)\n"
        "print(chip.read('lu_c1'), sorted(name for name in sys.modules if '.iw' in name))"
    )
    assert reply.strip() == "2749 ['backlight.chips.iw', 'backlight.chips.iw.watch']"
    assert [pico.panel.setting(chip, "lu_c1") == 0xABD for chip in (6, 7)] == [False, True]
    assert {(output.duty, output.current_ma) for output in pico.panel.outputs()} == {(0.2, 60)}
    assert pico.panel.violations == []


def test_an_open_string_on_every_chip_is_reported_within_100_ms(pico):
    for chip in range(8):
        pico.panel.inject("open", chip, chip)

    def reports():
        return [event for event in pico.events if event.startswith("! fault open")]

    pico.run_until(lambda: len(reports()) == 8, 300)
    assert pico.clock.now - pico.panel.flagged_ns < 100e6
    assert reports()[-1].endswith("chip=7 channel=7")
    assert pico.panel.violations == []
