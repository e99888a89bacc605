"""A described board on the emulated RP2040, where its encoder is real viper code."""

from backlightctl.sim.emulator import Emulator
from helpers import rig

MAIN = b"""import backlight, micropython
bl = backlight.open()
for zone in range(32):
    bl[zone] = 2000 * zone + 1000
micropython.heap_lock()
bl.show()
micropython.heap_unlock()
print("! ready", bl.state)
"""
KEYS = {
    "drive.spi_mode": 3,
    "drive.bit_order": "lsb-first",
    "drive.start": ["41 00 06", "wait 1 ms"],
    "drive.checksum": "crc16",
    "drive.checksum_poly": 0x1021,
    "drive.checksum_init": 0xFFFF,
}


def test_a_frame_is_built_with_the_heap_locked_and_arrives_whole():
    board = Emulator(rig.board("pico-described", KEYS), files={"main.py": MAIN})
    board.boot()
    assert board.events[-1] == "! ready running"
    board.run(20)
    assert board.panel.codes() == [2000 * zone + 1000 >> 4 for zone in range(32)]
    assert board.panel.violations == [] and not board.panel.dark()
