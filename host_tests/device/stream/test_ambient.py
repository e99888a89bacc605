"""Adalight, AWA and TPM2, in packets built from docs/streaming.md."""

import importlib.metadata
import runpy

import numpy as np
import pytest

from helpers import rig
from helpers.console_rig import (
    MCUS,
    ZONES,
    adalight,
    apa102,
    ask,
    awa,
    boot,
    levels,
    send,
    tpm2,
    verdicts,
)

COLOURS = bytes([3, 2, 1, 13, 0xC9, 10, 0, 3, 0x41, 255, 0, 0] * 4)
BRIGHTEST = [0x0303, 0xC9C9, 0x4141, 0xFFFF] * 4
HELLO, GOODBYE = (b"AwA\x2a\xa2" + kind + b"hyperhdr" for kind in (b"\x15", b"\x35"))


@pytest.fixture
def ambient(start):
    return start("rp2040", {"stream.ambient": "on", "port": "spi"})


def test_each_form_sets_the_levels_and_nothing_is_echoed(ambient):
    with_white = bytes([3, 2, 1, 0, 13, 1, 10, 0xC9, 0, 3, 0x41, 9, 0, 0, 0, 255] * 4)
    packets = [awa(COLOURS), awa(COLOURS, b"AwA"), awa(with_white, b"AWa"), apa102(COLOURS)]
    packets.append(adalight(COLOURS + b"on\r"))  # one LED too many
    for port in (ambient.usb, ambient.uart):
        for packet in packets:
            ambient.command("fill 0")
            port.read()
            assert send(ambient, port, packet * 2, 15) == b""
            assert levels(ambient) == BRIGHTEST
    found = ask(ambient, "stream json")
    assert (found["received"], found["dropped"]) == (20, 0)


def test_awa_with_wrong_check_bytes_is_counted_and_the_picture_stays(ambient):
    other = awa(b"off\r" * 12)
    damaged = [other[:at] + bytes([other[at] ^ 1]) + other[at + 1 :] for at in (6, 30, 54, 55, 56)]
    assert send(ambient, ambient.usb, awa(COLOURS) + b"".join(damaged), 160) == b""
    assert levels(ambient) == BRIGHTEST
    assert ask(ambient, "stream json")["dropped"] == 5
    # The positions 0 to 47 sum to 1128, so this makes the third sum 0x41.
    odd = awa([212] + [0] * 47)
    assert odd[-1] == 0xAA
    send(ambient, ambient.usb, odd)
    assert levels(ambient)[:2] == [212 * 257, 0]


def test_the_awa_handshake_is_answered_on_its_own_port(ambient):
    assert send(ambient, ambient.usb, HELLO) == b"! Awa driver: backlight\r\n"
    assert ambient.uart.read() == b""
    assert send(ambient, ambient.usb, awa(COLOURS) + GOODBYE) == b""
    assert levels(ambient) == BRIGHTEST
    assert ambient.command("on") == ["ok"]


def test_the_gamma_of_ambient_packets(ambient):
    ambient.command("config stream.ambient_gamma 2.2")
    send(ambient, ambient.usb, tpm2([0, 0, 0, 0, 128, 0] + [255] * 42))
    assert levels(ambient)[:3] == [0, round(65535 * (128 / 255) ** 2.2), 65535]


@pytest.mark.parametrize("mcu", ["rp2040", "esp32"])
def test_with_the_mode_off_a_colour_of_3_brings_the_hint_and_stops_nothing(start, mcu):
    sim = start(mcu, {"port": "spi"})
    sim.command("fill 50%")
    output = send(sim, sim.usb, adalight(b"\x03\roff\r" * 8) * 2 + awa([3] * 48) + HELLO, 160)
    assert output.endswith(b"need: stream ambient on\r\n") and output.count(b"\n") == 1
    assert not sim.at_repl and sim.panel.codes() == [0x800] * ZONES
    assert sim.command("stream ambient on") == ["ok on"]


def test_one_led_on_256_zones_is_named_though_its_count_may_mean_256(simulate):
    sim = boot(simulate(rig.board("pico-iw7032-x8", {"stream.ambient": "on", "vsync.hz": 120})))
    event = b"! stream dropped: a packet has 1 LED, and the panel 256 zones\r\n"
    assert send(sim, sim.usb, adalight([128] * 3) * 10, 160) == event
    sim.load("backlight.stream").screen()._since = None  # as 5 s later
    assert send(sim, sim.usb, adalight([0] * 3), 200) == event
    assert not any(levels(sim))


def test_a_sender_that_runs_from_before_the_start_is_not_taken_for_typing(simulate):
    sim = simulate(rig.board("pico-iw7023", {"port": "spi"}))
    sim.uart.write(adalight(b"off\r" * 24) * 8)
    sim.boot()
    assert all(line.startswith(b"!") for line in send(sim, sim.uart, b"", 160).splitlines())
    assert levels(sim)[0] == ord("o") * 257 and ask(sim, "status json")["on"]


@pytest.mark.parametrize("mcu", MCUS)
def test_ambient_packets_on_usb_need_the_mode_and_ctrl_c_returns_after_them(start, mcu):
    sim = start(mcu, {"port": "spi"})
    assert b"need: stream ambient on" in send(sim, sim.usb, adalight([9] * 3 * ZONES), 160)
    assert levels(sim) == [0] * ZONES
    for port in (sim.uart, sim.usb):
        for packet in (adalight, tpm2):
            sim.command("fill 0")
            port.read()
            assert send(sim, port, packet(COLOURS) * 2) == b""
            assert levels(sim) == BRIGHTEST
            assert sim.panel.codes() == [each >> 4 for each in BRIGHTEST]
        assert sim.command("stream ambient on") == ["ok on"]
    send(sim, sim.usb, b"\x03", 2100)
    assert not sim.at_repl
    send(sim, sim.usb, b"\r\x03\r\x01", 50)
    assert sim.at_repl
    assert sim.load("sys").stdin.buffer.read(2) == b"\r\x01"  # left for the raw REPL


def test_a_damaged_ambient_stream_recovers_and_is_never_taken_for_commands(start):
    sim = start("rp2040", {"stream.ambient": "on", "port": "spi"})
    wicked = (b"\x03\roff\r\x03\x02\x88\x80\x80\x90" * 4)[: 3 * ZONES]
    for port in (sim.usb, sim.uart):
        for packet in (adalight, tpm2):
            for bad in (packet(wicked)[1:], packet(wicked)[:-3], packet(wicked[:-6])):
                output = send(sim, port, packet(wicked) + bad + packet(wicked) * 2, 1)
                output += send(sim, port, packet(COLOURS), 160)
                assert levels(sim) == BRIGHTEST and verdicts(output) == []
    assert ask(sim, "status json")["on"]
    assert "! stream dropped: a packet has 14 LEDs, and the panel 16 zones" in sim.events
    send(sim, sim.uart, tpm2(wicked)[:-1] + b"\x00" + adalight(wicked)[:-1], 160)
    assert levels(sim) == BRIGHTEST


@pytest.fixture
def pyadalight():
    """Its packet builder alone: the rest of the package grabs the screen with OpenCV."""
    try:
        package = importlib.metadata.distribution("pyadalight")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("pip install --no-deps pyadalight")
    found = runpy.run_path(str(package.locate_file("pyadalight/utils.py")))
    return lambda pixels: found["mkHeader"](len(pixels)) + found["mkPayload"](pixels)


@pytest.mark.parametrize(("name", "shift"), [("pico-iw7023", 4), ("pico-iw7032-x8", 6)])
def test_pyadalight_drives_the_board(simulate, pyadalight, name, shift):
    sim = boot(simulate(rig.board(name, {"stream.ambient": "greet", "vsync.hz": 120})))
    sim.run_until(lambda: sim.usb.read() == b"Ada\n", 1100, step_us=20_000)  # as it connects
    pixels = np.random.default_rng(2).integers(0, 256, (2, len(levels(sim)), 3), np.uint8)
    for picture in pixels:
        assert send(sim, sim.usb, pyadalight(picture)) == b""
        assert sim.panel.codes() == [int(max(pixel)) * 257 >> shift for pixel in picture]
    # It sends 256 LEDs as a count of 0, which also means one LED.
    send(sim, sim.usb, adalight([255] * 3) * 100)
    assert levels(sim) == [int(max(pixel)) * 257 for pixel in pixels[-1]]
