"""The console on real MicroPython. The tests share one boot, and run in order."""

import json

import numpy as np
import pytest

from backlightctl.frames import encode
from backlightctl.sim.emulator import Emulator
from helpers import console_rig
from helpers.console_rig import ZONES, adalight, apa102, awa, tpm2

# Notes the heap in use as each of the first streamed frames is shown.
MAIN = b"""
import gc
from backlight import console
from backlight.frame.output import Output
used, count, show = [0] * 40, 0, Output.present
def noting(self):
    global count
    show(self)
    if count < len(used):
        used[count] = gc.mem_alloc()
        count += 1
Output.present = noting
console.serve()
"""
COLOURS = bytes([3, 2, 1, 13, 0xC9, 10, 0, 3, 0x41, 255, 0, 0] * 4)


def running(board, files=None):
    pico = Emulator(board, files=files)
    pico.run_until(lambda: "! state running" in pico.events, 3000, step_ms=5)
    return pico


@pytest.fixture(scope="module")
def pico():
    changes = {"console.baud": 3_000_000, "stream.ambient": "on"}
    pico = running(console_rig.board("rp2040", changes), {"main.py": MAIN})
    yield pico
    assert pico.panel.violations == []


def shows(pico, levels, timeout_ms=200):
    pico.run_until(lambda: pico.panel.codes() == [n >> 4 for n in levels], timeout_ms, step_ms=1)
    return True


def ask(pico, line, port=None):
    return json.loads(pico.command(line, port)[-1].removeprefix("ok "))


def test_both_consoles_answer_and_edit(pico):
    assert pico.events[0].startswith("! ready") and pico.uart.events[0] == pico.events[0]
    assert pico.command("FILL 50%") == ["ok"]
    pico.uart.write(b"st 1 655366\x7f\x7f5\x1b[H\x1b[Ce\r\n")
    assert shows(pico, [0x8000, 0xFFFF] + [0x8000] * 14)
    pico.run(5)
    assert pico.command("get 0x1", pico.uart) == ["ok 65535"]
    for line in ("fill 1_0", "set - 1", "brightness nan", "set 0 1e3%"):
        assert pico.command(line)[-1].startswith("err range ")
    assert pico.command("help fill", pico.uart)[0] == "fill LEVEL"
    assert ask(pico, "status json")["state"] == "running"


def test_packets_of_each_kind_are_decoded_on_both_links(pico):
    random = np.random.default_rng(1)
    for port in (pico.usb, pico.uart):
        for packet in (adalight, tpm2, awa, apa102):
            colours = COLOURS[:-3] + random.bytes(3)
            port.write(packet(colours))
            assert shows(pico, [257 * max(colours[at : at + 3]) for at in range(0, 48, 3)])
        for sequence, bits in enumerate((8, 12, 16, 12)):
            levels = (257 * random.integers(0, 256, ZONES)).tolist()
            port.write(encode(levels, bits, sequence))
            assert shows(pico, levels)
    assert ask(pico, "get json")["levels"] == [n & 0xFFF0 | n >> 12 for n in levels]


def test_a_cut_off_frame_blocks_neither_a_command_nor_the_next_frame(pico):
    frame = encode([0x1230] * ZONES, 16, 0)
    pico.usb.write(frame[:9] + bytes([frame[9] ^ 1]) + frame[10:] + frame[:9])
    assert ask(pico, "stream json")["dropped"] == 2
    pico.usb.write(frame[:30] + frame)
    assert shows(pico, [0x1230] * ZONES)


def test_an_unread_usb_port_stops_neither_frames_nor_supervision(pico):
    pico.usb.reading = False
    pico.usb.write(b"help\r" * 4 + b"fill 25%\r")
    assert shows(pico, [0x4000] * ZONES, 1500)
    began_ns = pico.clock.now
    pico.panel.inject("open", 0, 7)
    pico.run_until(lambda: "! fault open zone=7 chip=0 channel=7" in pico.uart.events, 200)
    assert pico.clock.now - pico.panel.flagged_ns < 100e6
    starts = [burst.start_ns for burst in pico.panel.bursts]
    assert starts[-1] > began_ns and max(np.diff(starts[2:])) < 1.01e9 / 120
    assert ask(pico, "timing json", pico.uart)["skipped"] == 0
    pico.usb.reading = True
    pico.run_until(lambda: pico.events[-1].startswith("! dropped "), 500)
    assert "! fault open zone=7 chip=0 channel=7" in pico.events


def test_ctrl_c_works_once_an_ambient_stream_has_stopped_and_events_go_on(pico):
    pico.usb.write(adalight(COLOURS) + b"\x03")
    assert shows(pico, [0x0303, 0xC9C9, 0x4141, 0xFFFF] * 4)
    pico.run(2000)
    assert b">>>" not in pico.usb.read()
    pico.interrupt()
    pico.panel.inject("open", 0, 9)
    pico.run_until(lambda: "! fault open zone=9 chip=0 channel=9" in pico.events, 250)


def test_no_streamed_frame_allocated(pico):
    used = json.loads(pico.repl("print(used[:16])"))
    for first in range(0, 16, 4):  # the first of a kind makes its decoder
        assert len(set(used[first : first + 4])) == 1, used


def test_a_board_starts_while_a_sender_streams():
    """The first packet loads its decoder, and no start-up task may pile on top of that."""
    pico = Emulator(console_rig.board("rp2040"))

    def send():
        pico.uart.write(adalight(COLOURS))
        pico.clock.call_at(pico.clock.now + 5_000_000, send)

    send()
    pico.run_until(lambda: any(e.startswith("! state") for e in pico.events), 3000, step_ms=5)
    assert pico.events[1:] == ["! state running"]
    assert shows(pico, [0x0303, 0xC9C9, 0x4141, 0xFFFF] * 4)
    assert all(line.startswith(b"!") for line in pico.uart.read().splitlines())
