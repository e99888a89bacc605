"""An emulated Pico that runs a board from the REPL API, with no console."""

from backlightctl.sim.emulator import Emulator

MAIN = b"""
import backlight, gc, time
bl = backlight.open()

def show(level):
    bl.fill(level)
    bl.show()

def churn(count):
    for step in range(count):
        show(step + 1 << 8)
        time.sleep_us(130)

def spin(ms):
    began = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < ms:
        pass

def counters():
    time.sleep_ms(11)
    timing = bl.timing()
    print(timing["skipped"], timing["late"], timing["noise"], len(bl.fault_log()))

show(0x8000)
print("! ready", bl.state)
"""


def booted(board):
    emulator = Emulator(board, files={"main.py": MAIN})
    emulator.boot()
    assert emulator.events[-1] == "! ready running"
    emulator.run(20)
    return emulator
