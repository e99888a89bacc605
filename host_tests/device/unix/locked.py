"""Follows frames.py on real MicroPython, and runs the frame path with the heap locked."""

import json
import time

import machine
import micropython
from frames import bl, built, port

from backlight.console import Console
from backlight.console.links import Uart, Usb
from backlight.console.session import Session


def measure(action):
    """Bytes that `action` takes even for a moment. A call frame can, despite the lock."""
    action()  # loads what it needs
    micropython.heap_lock()
    try:
        action()
    finally:
        micropython.heap_unlock()
    before = micropython.mem_total()
    action()
    return micropython.mem_total() - before


def show():
    bl.levels[0] ^= 0x5A5A
    bl.show()


def vsync():
    global vsync_us
    vsync_us += port.vsync.period_us
    time.sleep_us(vsync_us - time.ticks_us())
    machine.handlers[0](None)


def stream(link, arrive):
    console.sessions = [Session(console, link)]
    session = console.sessions[0]

    def one_frame():
        shown = session.screen.shown
        arrive()
        for _ in range(100):
            session.step()
            if session.screen.shown != shown:
                return
        raise OSError("no frame was shown")

    return measure(one_frame)


def arrive_on_uart():
    uart.stream.arrived += len(uart.stream.data) // 3


borrowed = {"show": measure(show)}

port.stream(True)
vsync_us = time.ticks_us()
borrowed["vsync"] = measure(vsync)
if port.error is not None:
    raise port.error

console = Console()
console.controller = bl
uart = Uart(machine.UART(0, 3_000_000), 512, 4096, True)
with open("stream.bin", "rb") as file:
    uart.stream.data = file.read()
borrowed["uart"] = stream(uart, arrive_on_uart)
from_uart = list(bl.levels)
bl.fill(0)
borrowed["usb"] = stream(Usb(512), lambda: None)

print(
    json.dumps(
        {
            "built": built,
            "borrowed": borrowed,
            "spi_bytes": machine.SPI.bytes_sent,
            "streamed": [from_uart, list(bl.levels)],
        }
    )
)
