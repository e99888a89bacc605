"""The second USB port, in the simulator."""

import json
import random

import pytest

from backlightctl.frames import encode
from helpers import console_rig, rig
from helpers.console_rig import ZONES, adalight, apa102, ask, awa, boot, levels, send, tpm2

ON = {"stream.usb_port": True, "port": "spi"}
CUTS = [None, [1], [64, 0], [7, 64, 64, 1], [63]]


def offer(sim, data, packets=None):
    sim.data.write(data, packets)
    sim.run_until(lambda: not sim.data.unsent, 1000, step_us=1000)
    sim.run(2)


# With 24 zones a 16-bit frame is 65 bytes and AWA 81; with 47 an 8-bit frame is exactly 64.
@pytest.mark.parametrize("zones", [24, 47])
def test_every_format_arrives_however_it_is_cut_into_packets(simulate, zones):
    grid = {"zones.rows": 1, "zones.cols": zones, "zones.unused": list(range(zones, 64))}
    sim = boot(simulate(rig.board("pico-iw7032", ON | grid)))
    rng = random.Random(zones)
    for packets in CUTS:
        for form in (16, 8, 12, 8, adalight, awa, tpm2, apa102):
            grey = [rng.choice((2, 3, 0x41, 0xC9, rng.randrange(256))) for _ in range(zones)]
            picture = [257 * each for each in grey]
            if callable(form):
                sim.load("backlight.stream").data_port._receiver.frames.good_ms = None  # 1 s on
                data = form([each for each in grey for _ in range(3)])
            else:
                data = encode(picture, form, 0)
            offer(sim, data * rng.choice((1, 1, 3)), packets)
            assert [level >> 8 for level in levels(sim)] == grey, (packets, form)
    assert ask(sim, "stream json")["dropped"] == 0
    assert sim.errors == [] and sim.data.read() == b""


def test_it_takes_no_commands_survives_damage_and_goes_on_at_the_repl(start):
    sim = start("rp2040", ON)
    frame = encode([0x5550] * ZONES, 16, 0)
    offer(sim, b"off\r\x03\x03" + frame[:20] + frame[:9] + b"\x80" + frame[10:] + frame)
    assert ask(sim, "stream json")["dropped"] == 2 and levels(sim) == [0x5550] * ZONES
    send(sim, sim.usb, b"\x03", 60)
    assert sim.at_repl
    offer(sim, encode([0x1230] * ZONES, 16, 1))
    sim.run(20)
    assert sim.panel.codes() == [0x123] * ZONES


def test_it_answers_hyperhdr_greets_and_names_a_wrong_sender_on_the_console(start):
    sim = start("rp2350", ON | {"stream.ambient": "greet"})
    sim.data.read()
    sim.run_until(lambda: sim.data.read() == b"Ada\n", 1200, step_us=20_000)
    offer(sim, b"AwA\x2a\xa2\x15hyperhdr" + adalight([1, 2, 3]))
    sim.run(10)
    assert b"Awa driver" in sim.data.read()
    assert "! stream dropped: a packet has 1 LED, and the panel 16 zones" in sim.events


def test_a_wrong_board_file_leaves_the_plain_console(simulate):
    wrong = console_rig.board("rp2040", ON | {"drive.current_ma": 500})
    sim = simulate(console_rig.board(), files={"board.json": json.dumps(wrong).encode()})
    sim.boot()
    assert sim.command("fill 1")[0].startswith("err board ") and not sim.data.connected
