"""The PC tool against real MicroPython, booted from the UF2 that `backlightctl image` writes."""

import numpy as np
import pytest
from PIL import Image

from backlightctl import boards, frames
from backlightctl.cli import main
from backlightctl.client import Client
from backlightctl.flash import deploy
from backlightctl.sim.emulator import Emulator
from backlightctl.sim.link import VirtualLink

BOARD = "pico-iw7023"


@pytest.fixture(scope="module")
def pico(tmp_path_factory):
    uf2 = tmp_path_factory.mktemp("image") / "board.uf2"
    assert main(["image", BOARD, "--out", str(uf2)]) == 0
    pico = Emulator(boards.load(BOARD).for_simulator(), uf2=uf2)
    pico.boot()
    pico.run_until(lambda: "! state running" in pico.events, 3000)
    return pico


def test_show_over_the_serial_port_puts_the_pictures_codes_in_the_chips(pico, tmp_path):
    pytest.importorskip("pty")
    greys = np.arange(32).reshape(4, 8) * 8 + 7  # a flat patch for each zone, up to white
    Image.fromarray(greys.astype(np.uint8).repeat(8, 0).repeat(8, 1)).save(tmp_path / "steps.png")
    with pico.serve() as port:
        options = ["--algorithm", "max", "--port", port, "--timeout", "300"]
        assert main(["show", str(tmp_path / "steps.png"), *options]) == 0
    pico.run(30)
    signal = greys.ravel() / 255
    light = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)  # sRGB
    assert pico.panel.codes() == [round(65535 * each) >> 4 for each in light]
    assert not pico.panel.violations


@pytest.mark.parametrize(
    "keys",
    [b"half = 'typed", b"if 1:\r", b"\x05", b"\x01"],
    ids=["prompt", "block", "paste mode", "raw REPL"],
)
def test_the_client_brings_back_a_board_that_was_left_in_the_repl(pico, keys):
    Client(VirtualLink(pico, pico.usb)).fill(0x8000)
    pico.run(20)
    pico.panel.bursts.clear()
    pico.bench.vsync_ns.clear()
    pico.interrupt()
    pico.usb.write(keys)
    pico.run(5)
    board = Client(VirtualLink(pico, pico.usb))
    assert board.resumed and board.command("get 31").text == "32768"
    assert {burst.codes for burst in pico.panel.bursts} == {(2048,) * 16}
    assert len(pico.panel.bursts) / 2 == pytest.approx(len(pico.bench.vsync_ns), abs=1)


def test_deploy_reaches_the_raw_repl_while_a_sender_fills_the_uart(pico):
    Client(VirtualLink(pico, pico.usb))
    pico.uart.write(frames.encode([0x4000] * 32, 12, 0) * 100)  # for half a second
    pico.run_until(lambda: pico.panel.codes() == [0x400] * 32, 300, step_ms=5)
    deploy._reach_prompt(VirtualLink(pico, pico.usb))
    assert pico.repl("print(6 * 7)") == "42\n"
    assert pico.uart.unsent
