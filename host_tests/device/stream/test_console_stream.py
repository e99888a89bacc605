import zlib

import numpy as np
import pytest

from backlightctl.errors import ToolError
from backlightctl.frames import encode
from helpers import rig
from helpers.console_rig import MCUS, ZONES, ask, boot, levels, send, verdicts

RAMP = [zone * 0x1111 for zone in range(ZONES)]  # the same at 8, 12 and 16 bits


def counters(sim):
    found = ask(sim, "stream json")
    return [found[key] for key in ("received", "dropped", "missed")]


def test_the_example_in_the_manual():
    # 1111 1111 1111, 1000 0000 0000 in sevens: 1111111 1111110 0000000 000(0000)
    body = bytes([0x8C, 0x85, 0x80, 0x82, 0xFF, 0xFE, 0x80, 0x80])
    crc = f"{zlib.crc32(body):035b}"
    check = bytes(int("1" + crc[at : at + 7], 2) for at in range(0, 35, 7))
    assert encode([0xFFFF, 0x8000], 12, 128 + 5) == b"\x02" + body + check


@pytest.mark.parametrize(
    ("values", "bits"),
    [([0], 10), ([], 8), ([0] * 1025, 8), ([65536], 8), ([-1], 8), ([0.5], 8), ([2**70], 8)],
)
def test_the_encoder_refuses_what_a_frame_cannot_hold(values, bits):
    with pytest.raises(ToolError):
        encode(values, bits, 0)


@pytest.mark.parametrize("mcu", MCUS)
def test_frames_of_each_depth_reach_the_chip_on_both_links(start, mcu):
    sim = start(mcu)
    for port in (sim.usb, sim.uart):
        for bits, level in ((8, 0x0303), (12, 0x03A0), (16, 0x03A7)):
            frame = encode([0x03A7] + RAMP[1:], bits, 0)
            assert min(frame[1:]) >= 0x80
            assert send(sim, port, frame) == b""
            assert levels(sim) == [level] + RAMP[1:]
            assert sim.panel.codes() == [each >> 4 for each in levels(sim)]
        # A cut-off frame must not hold up a command, nor the command a frame.
        assert verdicts(send(sim, port, frame[:12] + b"fill 7\r", 90)) == ["ok"]
        assert levels(sim) == [7] * ZONES
        assert verdicts(send(sim, port, b"get" + encode(RAMP, 8, 0) + b" 1\r")) == ["ok"]
        assert levels(sim) == RAMP
    assert counters(sim) == [8, 2, 0]


def test_the_largest_frame(simulate):
    sim = boot(simulate(rig.board("pico-wh5097d-x256")))
    values = np.random.default_rng(1).integers(0, 65536, 1024)
    for bits in (8, 12, 16):
        send(sim, sim.usb, encode(values, bits, 0), 10)
        top = values >> 16 - bits << 16 - bits
        assert levels(sim) == (top | top >> bits).tolist()


def test_damage_is_counted_and_the_next_good_frame_is_shown(sim):
    frame = encode([0xFFFF] * ZONES, 12, 1)
    damaged = [
        frame[:9] + frame[10:],
        frame[:9] + b"\x80" + frame[10:],
        frame[:9] + b"\x7f" + frame[10:],
        frame[:1] + b"\x8d" + frame[2:],
        frame[:3],
        frame[:-5] + bytes([frame[-5] ^ 0x40]) + frame[-4:],
    ]
    for port in (sim.usb, sim.uart):
        for bad in damaged:
            sim.command("fill 0")
            send(sim, port, bad, 1)
            assert levels(sim) == [0] * ZONES
            send(sim, port, encode(RAMP, 12, 0), 80)
            assert levels(sim) == RAMP
            assert sim.command("on", port) == ["ok"]
    assert counters(sim) == [12, 12, 0]
    send(sim, sim.uart, b"".join(encode(RAMP, 8, n) for n in (0, 1, 1, 4, 126, 129)))
    assert counters(sim) == [18, 12, 2 + 121 + 2]


@pytest.mark.parametrize("baud", [115_200, 3_000_000])
def test_in_mid_stream_every_damaged_byte_is_caught_and_a_new_depth_shows_at_once(start, baud):
    """After a good frame, the board reads the next in one piece."""
    sim = start("rp2040", {"console.baud": baud})
    good, other = encode(RAMP, 12, 0), encode([0xFFFF] * ZONES, 12, 0)
    for port in (sim.usb, sim.uart):
        for at in range(1, len(other)):
            for flip in (0x80, 0x04):
                bad = other[:at] + bytes([other[at] ^ flip]) + other[at + 1 :]
                if 3 not in bad:
                    send(sim, port, good + good + bad, 15)
                    assert levels(sim) == RAMP, (at, flip)
        send(sim, port, good + good + encode([0x4040] * ZONES, 8, 0), 15)
        assert levels(sim) == [0x4040] * ZONES
        assert verdicts(send(sim, port, good + good + b"\x15fill 7\r", 15)) == ["ok"]
        assert levels(sim) == [7] * ZONES


def test_a_frame_for_another_panel_is_named_once(sim):
    output = send(sim, sim.usb, encode([9] * 300, 8, 0) * 3 + b"get 0\r")
    assert output.count(b"! stream dropped: a frame has 300 zones, and the panel has 16") == 1
    assert output.endswith(b"ok 0\r\n")
    assert counters(sim) == [0, 3, 0]


def test_the_newest_frame_of_a_backlog_wins(start):
    sim = start("rp2040", {"console.baud": 3_000_000, "port": "spi"})
    controller = sim.load("backlight").running()
    controller.timing = lambda: sim.stall(20) or {}
    backlog = b"".join(encode([n << 8] * ZONES, 16, n) for n in range(50))
    send(sim, sim.uart, b"timing\r" + backlog)
    found = ask(sim, "stream json")
    assert found["received"] == 50 and found["shown"] <= 3
    assert levels(sim) == [49 << 8] * ZONES


@pytest.mark.parametrize(("on_stop", "last"), [("hold", 0xFFF), ("fade", 0)])
def test_a_stream_that_stops_is_held_or_faded(start, on_stop, last):
    stream = {"stream.on_stop": on_stop, "stream.timeout_ms": 100, "stream.fade_ms": 200}
    sim = start("esp32", stream)
    send(sim, sim.usb, encode(RAMP, 12, 0), 80)
    assert sim.panel.codes()[-1] == 0xFFF
    sim.run(130)
    assert (0x400 < sim.panel.codes()[-1] < 0xC00) == (on_stop == "fade")
    sim.run(150)
    assert sim.panel.codes()[-1] == last
    send(sim, sim.usb, encode(RAMP, 12, 1))
    assert sim.panel.codes()[-1] == 0xFFF


def test_restore_brings_back_the_picture_from_before_each_stream(start):
    sim = start("rp2040", {"port": "spi", "stream.on_stop": "restore", "stream.timeout_ms": 100})
    for before in (0x4000, 0x1000):
        sim.command(f"fill {before}")
        for picture in (RAMP, [0] * ZONES):
            send(sim, sim.usb, encode(picture, 12, 0), 60)
            assert levels(sim) == picture
        sim.run(80)
        assert sim.panel.codes() == [before >> 4] * ZONES
    send(sim, sim.usb, encode(RAMP, 12, 0) + b"set 0 5\r", 200)  # a command ends the stream
    assert levels(sim) == [5] + RAMP[1:]


def test_the_floor_holds_for_streamed_levels_alone(sim):
    sim.command("config stream.floor_percent 20")
    send(sim, sim.usb, encode(RAMP, 12, 0))
    assert levels(sim) == [13107] * 4 + RAMP[4:]
    assert sim.panel.codes()[0] == 13107 >> 4
    sim.command("fill 0")
    sim.run(20)
    assert sim.panel.dark()
