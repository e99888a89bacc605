"""Runs alike on real MicroPython and in the simulator: builds frames with no chips set up."""

import json
from binascii import hexlify

import backlight
from backlight.frame.output import READY

with open("job.json") as file:
    job = json.load(file)

bl = backlight.open(wait=False)
bl.supervisor.scheduler.stop()
bl.output.scale(READY, 1)
port = bl.supervisor.port


def front():
    """The data of each step, without the port's own words."""
    frame = port.front
    return [
        hexlify(frame.tx[at : at + (bits + 7) // 8]).decode()
        for at, bits in zip(frame.at, frame.bits)  # noqa: B905
    ]


built = []
for brightness, levels in job["pictures"]:
    bl.brightness = brightness
    for zone, level in enumerate(levels):
        bl[zone] = level
    bl.show()
    built.append(front())
