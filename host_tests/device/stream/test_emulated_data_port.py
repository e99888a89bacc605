"""The second USB port on real MicroPython. The tests share one boot, and run in order."""

import json
import subprocess
import sys

import pytest

from backlightctl import build
from backlightctl.flash import deploy
from backlightctl.frames import encode
from backlightctl.sim.emulator import Emulator
from helpers import rig
from helpers.console_rig import awa

ZONES = 32
BOARD = rig.board("pico-iw7023", {"stream.usb_port": True, "stream.ambient": "on"})


@pytest.fixture(scope="module")
def pico():
    """Copying the archive takes the emulator long, so the package runs from the root folder,
    which comes first on sys.path, and `deploy` is spared that file."""
    package = {name[4:]: data for name, data in build.files(BOARD).items() if name[:4] == "lib/"}
    pico = Emulator(BOARD, files=package)
    pico.run_until(lambda: "! state running" in pico.events, 3000, step_ms=5)
    return pico


def shows(pico, level):
    pico.run_until(lambda: set(pico.panel.codes()) == {level >> 4}, 300, step_ms=1)
    return True


def test_frames_and_ambient_packets_arrive_however_they_are_cut(pico):
    pico.data.write(awa([3] * 3 * ZONES), [64, 1])
    assert shows(pico, 0x0303)
    for level, (bits, packets) in enumerate(
        [(16, None), (8, [1]), (16, [64, 0]), (12, [5, 64])], 1
    ):
        pico.data.write(encode([0x1111 * level] * ZONES, bits, level) * 2, packets)
        assert shows(pico, 0x1111 * level)
    found = json.loads(pico.command("stream json")[-1][3:])
    assert (found["received"], found["dropped"]) == (9, 0)


def test_a_sender_that_never_waits_starves_neither_commands_nor_ctrl_c(pico):
    sending = True

    def send():
        if sending:
            if pico.data.unsent < 500:
                pico.data.write(encode([0x5000] * ZONES, 16, 0) * 8)
            pico.clock.call_at(pico.clock.now + 500_000, send)

    send()
    assert pico.command("config zones.gamma 1", timeout_ms=1000) == ["ok 1"]
    pico.usb.write(b"\x03")
    pico.run_until(lambda: b">>> " in pico.usb.received, 200)
    pico.usb.write(b"while True: pass\r\r")
    pico.run(20)
    pico.usb.read()
    pico.usb.write(b"\x03")
    pico.run_until(lambda: b">>> " in pico.usb.received, 50)
    assert pico.data.unsent
    sending = False
    pico.data.write(encode([0x6000] * ZONES, 16, 0))
    assert shows(pico, 0x6000) and pico.panel.violations == []


def mpremote(port, *commands):
    command = [sys.executable, "-m", "mpremote", "connect", port, *commands]
    return subprocess.run(command, timeout=300, text=True, capture_output=True).stdout.strip()


def test_mpremote_and_deploy_work_across_the_soft_reset(pico, monkeypatch):
    new = BOARD | {"name": "redeployed"}
    files = {name: data for name, data in build.files(new).items() if "modules.bin" not in name}
    monkeypatch.setattr(build, "files", lambda board, arch=None: files)
    with pico.serve(unplugs=True) as port:
        script = "import backlight; print(backlight.open().state)"
        assert mpremote(port, "resume", "exec", script) == "running"
        deploy.deploy(new, port)
    pico.run_until(lambda: pico.events.count("! state running") == 2, 3000, step_ms=5)
    assert pico.chip.resets == 1 and pico.data.drops == 1
    assert json.loads(pico.command("status json")[-1][3:])["name"] == "redeployed"
    pico.data.write(encode([0x2000] * ZONES, 16, 0))
    assert shows(pico, 0x2000)
    assert pico.panel.peak_ma <= new["limits"]["max_current_ma"]


def test_ctrl_d_brings_the_port_back_and_mpremotes_reset_leaves_a_plain_board(pico):
    pico.soft_reset()
    pico.data.write(encode([0x3000] * ZONES, 16, 0))
    pico.run_until(lambda: set(pico.panel.codes()) == {0x300}, 1000, step_ms=5)
    drops = pico.usb.drops
    with pico.serve(unplugs=True) as port:
        mpremote(port, "soft-reset")  # which loses the port
    pico.run_until(lambda: pico.usb.drops > drops and pico.usb.connected)
    with pico.serve(unplugs=True) as port:
        assert mpremote(port, "exec", "print(6 * 7)") == "42"
    assert pico.usb.drops == drops + 1 and not pico.data.connected
