# mypy: ignore-errors
"""What the benchmark runs on the board, in MicroPython, alike for the firmware and the baseline."""

import gc
import random
import sys
from time import sleep_ms

from machine import Pin


def time_frames(gpio: int, levels: object, show: object, count: int) -> None:
    """Hold the pin high for each `show` of new, random levels."""
    mark = Pin(gpio, Pin.OUT, value=0)
    for _ in range(count):
        for zone in range(len(levels)):
            levels[zone] = random.getrandbits(16)
        sleep_ms(1)
        mark(1)
        show()
        mark(0)


def allocated(show: object, count: int) -> int:
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    for _ in range(count):
        show()
    after = gc.mem_alloc()
    gc.enable()
    return after - before


def list_functions() -> None:
    for name, module in sys.modules.items():
        if name.startswith("backlight"):
            for outer, value in module.__dict__.items():
                inside = value.__dict__.items() if type(value) is type else [("", value)]
                for inner, each in inside:
                    if type(each).__name__ == "function" and id(each) >> 28 == 2:  # in RAM
                        print(id(each), outer + "." + inner if inner else outer)


def collect_for_ever() -> None:
    live = [[bytearray(8) for _ in range(100)] for _ in range(10)]  # needs no large free block
    gc.collect()
    print("! collecting")
    while True:
        for at in range(20):
            live[0][at] = bytearray(8)
        gc.collect()
