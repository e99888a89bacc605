# mypy: ignore-errors
"""The yardstick, in MicroPython: a soft `Pin.irq`, packing in plain Python, and `machine.SPI`.

It drives iW7032s with the firmware's map, gamma, trim and power limit. It leaves out what would
only slow it further: the chips' set-up, supervision, interpolation of gamma, and checksums.
"""

import json
import select
import sys
from array import array
from time import sleep_ms, sleep_us

from machine import SPI, UART, Pin

with open("board.json") as file:
    board = json.load(file)
pins, zones = board["pins"], board["zones"]
cols = zones["cols"]
count = zones["rows"] * cols

levels = array("H", [0] * count)
curve = [round(65535 * (step / 1023) ** zones.get("gamma", 1)) for step in range(1024)]
trim = [round(each * 10.24) for each in zones.get("trim_percent", [100] * count)]
budget = count * 65535 * zones.get("power_limit_percent", 100) // 100
order = list(range(count))
if zones.get("order") == "serpentine":
    for first in range(cols, count, 2 * cols):
        order[first : first + cols] = list(range(first + cols - 1, first - 1, -1))

front = []  # (select, bytes) for each transfer
delay_us = 0
spi = None
selects = []


def codes(bits: int) -> list:
    shaded = [curve[levels[zone] >> 6] * trim[zone] >> 10 for zone in order]
    total = sum(shaded)
    scale = 1024 if total <= budget else budget // ((total >> 10) + 1)
    shift = 26 - bits
    return [each * scale >> shift for each in shaded]


def pack(words: list, width: int) -> bytearray:
    data = bytearray(len(words) * width // 8)
    pool = held = at = 0
    for word in words:
        pool = (pool & 255) << width | word
        held += width
        while held >= 8:
            held -= 8
            data[at] = pool >> held & 255
            at += 1
    return data


def show() -> None:
    """35 words are no whole number of bytes, so each chip takes two bursts that overlap."""
    global front
    found = codes(10)
    back = []
    for chip, select_pin in enumerate(selects):
        mine = found[32 * chip : 32 * chip + 32]
        back.append((select_pin, pack([1, 0, 7] + mine[:29], 10)))  # write, address, control
        back.append((select_pin, pack([1, 27] + mine[26:], 10)))
    front = back


def show_12_bits() -> None:
    """For the WH5097D's zone counts: only the codes, with no packets around them."""
    pack(codes(12), 12)


def on_vsync(_pin: Pin) -> None:
    frame = front
    sleep_us(delay_us)
    for select_pin, data in frame:
        select_pin(0)
        spi.write(data)
        select_pin(1)


def start() -> None:
    global spi, delay_us
    delay_us = round(board["drive"]["td0_us"] * 1.055)  # the chip's clock can be 5.5 % slow
    selects.extend(Pin(gpio, Pin.OUT, value=1) for gpio in pins["cs"])
    wires = {name: Pin(pins[name]) for name in ("sck", "mosi", "miso")}
    spi = SPI(0, baudrate=16_000_000, **wires)
    Pin(pins["en"], Pin.OUT, value=1)
    sleep_ms(10)
    show()
    Pin(pins["vsync"], Pin.IN).irq(on_vsync, Pin.IRQ_RISING)


def take(packet: bytearray) -> None:
    for zone in range(0, count, 2):
        at = zone * 3 // 2
        levels[zone] = packet[at] << 8 | packet[at + 1] & 0xF0
        levels[zone + 1] = (packet[at + 1] & 15) << 12 | packet[at + 2] << 4
    show()


def answer(line: bytes) -> None:
    if line == b"save":
        with open("settings.json", "w") as file:
            json.dump(list(levels), file)
    print("ok", json.dumps(board["drive"]))


def serve() -> None:
    """Take lines on USB, and frames on either link: 0x02, then 12 bits a zone."""
    usb, baud = sys.stdin.buffer, board.get("console", {}).get("baud", 115_200)
    uart = UART(0, baud, rxbuf=baud // 100, timeout=100)
    poller = select.poll()
    poller.register(usb, select.POLLIN)
    poller.register(uart, select.POLLIN)
    packet, line = bytearray(count * 3 // 2), b""
    print("! ready")
    while True:
        for link, _ in poller.poll():
            byte = link.read(1)
            if byte == b"\x02":
                link.readinto(packet)
                while link is uart and uart.any() > len(packet):  # on to the newest
                    uart.read(1)
                    uart.readinto(packet)
                take(packet)
            elif byte == b"\r":
                answer(line)
                line = b""
            else:
                line += byte
