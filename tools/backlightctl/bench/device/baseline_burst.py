# mypy: ignore-errors
"""One frame of each chip type through `machine.SPI`, in MicroPython. Only its length matters."""

import json

from machine import SPI, Pin

with open("board.json") as file:
    board = json.load(file)
pins, count = board["pins"], board["count"]
wires = {name: Pin(pins[name]) for name in ("sck", "mosi", "miso")}


def by_selects(hz: int, sizes: tuple) -> object:
    spi = SPI(0, baudrate=hz, **wires)
    selects = [Pin(gpio, Pin.OUT, value=1) for gpio in pins["cs"]]
    frame = [(select, bytes(size)) for select in selects for size in sizes]

    def send() -> None:
        for select, data in frame:
            select(0)
            spi.write(data)
            select(1)

    return send


def with_latch(hz: int, size: int) -> object:
    """LE must cover only the last two clocks, so the last byte goes by hand."""
    spi = SPI(0, baudrate=hz, **wires)
    sck, mosi, latch = wires["sck"], wires["mosi"], Pin(pins["le"], Pin.OUT, value=0)
    data = bytes(size - 1)

    def send() -> None:
        spi.write(data)
        sck.init(Pin.OUT, value=0)
        mosi.init(Pin.OUT)
        for bit in range(8):
            mosi(0)
            if bit == 6:
                latch(1)
            sck(1)
            sck(0)
        latch(0)

    return send


send = {
    "iw7023": lambda: by_selects(16_000_000, (36,)),
    "iw7032": lambda: by_selects(16_000_000, (40, 10)),
    "lx24232": lambda: by_selects(32_000_000, (56 * count,)),
    "led7708": lambda: with_latch(25_000_000, 24 * count),
}[board["chip"]]()
