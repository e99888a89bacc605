# mypy: ignore-errors
"""Reports the heap at each edge of a pin, while a console runs. It is small, since it counts."""

import gc

from machine import Pin


def report(pin: Pin) -> None:
    if pin():
        gc.collect()
        gc.disable()
    print("! heap", gc.mem_free())
    if not pin():
        gc.enable()


def watch(gpio: int) -> None:
    """A rising edge collects first, and nothing more is collected until the falling one."""
    Pin(gpio, Pin.IN).irq(report)
