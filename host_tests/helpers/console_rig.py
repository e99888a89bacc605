"""A simulated board with its console running, and packets built from docs/streaming.md."""

import itertools
import json

from helpers import rig

MCUS = ("rp2040", "rp2350", "esp32", "esp32s3")
ZONES = 16


def board(mcu="rp2040", changes=None):
    """One iW7023, whose codes are the levels' top 12 bits, as 4 x 4 zones."""
    name = "pico-iw7023" if mcu.startswith("rp") else "esp32-iw7023"
    small = {"mcu": mcu, "count": 1, "zones.rows": 4, "zones.cols": 4}
    small["pins.cs"] = rig.board(name)["pins"]["cs"][:1]
    if mcu == "esp32s3":
        pins = {"sck": 12, "mosi": 11, "miso": 13, "cs": [10], "en": 4, "vsync": 5}
        small |= {"pins": pins, "console": {}}
    return rig.board(name, small | (changes or {}))


def boot(sim):
    sim.boot()
    sim.run_until(lambda: "! state running" in sim.events, 3000, step_us=5000)
    sim.run(10)
    sim.usb.read()
    sim.uart.read()
    return sim


def ask(sim, line, port=None):
    """The JSON that a command answers with."""
    reply = sim.command(line, port)
    assert reply[-1].startswith("ok "), reply
    return json.loads(reply[-1][3:])


def send(sim, port, data, settle_ms=30):
    """Return what the board has sent by the time that `data` has had its effect."""
    port.write(data)
    sim.run_until(lambda: not port.to_board.queue, 20_000, step_us=2000)
    sim.run(settle_ms)
    return port.read()


def verdicts(output):
    """The last lines of the replies, each cut down to `ok` or its error code."""
    lines = [line.split() for line in output.decode().split("\r\n")]
    return [
        words[1] if words[0] == "err" else "ok"
        for words in lines
        if words[:1] == ["ok"] or (words[:1] == ["err"] and len(words) > 2)
    ]


def levels(sim):
    return list(sim.load("backlight").running().levels)


def adalight(colours):
    return _header(b"Ada", len(colours) // 3 - 1) + bytes(colours)


def tpm2(colours):
    return b"\xc9\xda" + len(colours).to_bytes(2, "big") + bytes(colours) + b"\x36"


def apa102(colours):
    """Hyperion's form of Adalight for those LEDs."""
    count = len(colours) // 3
    leds = b"".join(b"\xff" + bytes(colours[at : at + 3]) for at in range(0, len(colours), 3))
    return _header(b"Ada", count) + bytes(4) + leds + bytes(max(4, -(-count // 16)))


def awa(colours, form=b"Awa"):
    data = bytes(colours) + (b"\xff\xb0\xc0\xd0" if form == b"AwA" else b"")
    sums = list(itertools.accumulate(data))
    third = sum(byte ^ at & 255 for at, byte in enumerate(data)) % 255
    check = [sums[-1] % 255, sum(sums) % 255, 0xAA if third == 0x41 else third]
    return _header(form, len(colours) // (4 if form == b"AWa" else 3) - 1) + data + bytes(check)


def _header(letters, count):
    high, low = divmod(count, 256)
    return letters + bytes([high, low, high ^ low ^ 0x55])
