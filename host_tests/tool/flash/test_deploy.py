"""Deploy's checks and errors. test_emulated_harness.py deploys to an emulated board."""

import json
import os
import subprocess
import threading
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from backlightctl import build
from backlightctl.errors import ToolError
from backlightctl.flash import deploy as deploy_module
from backlightctl.flash.deploy import deploy
from backlightctl.sim.link import VirtualLink
from helpers import usb_ports as usb

PICO = "Raspberry Pi Pico with RP2040"


class Console:
    """A link to a board that takes Ctrl-C for a colour until `deaf_s`."""

    name = "PORT"

    def __init__(self):
        self.time_s, self.deaf_s, self.unread, self.closed = 0.0, 0, b"", False

    def now_s(self):
        return self.time_s

    def write(self, data):
        if b"\x03" in data and self.time_s >= self.deaf_s:
            self.unread += b"\r\n>>> "

    def read(self, wait):
        self.time_s += 0.02
        data, self.unread = self.unread[:1], self.unread[1:]
        return data

    def close(self):
        self.closed = True


@pytest.fixture(autouse=True)
def usb_ports(monkeypatch):
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    monkeypatch.setattr(build, "files", lambda board, arch=None: {"main.py": b""})
    return ports


@pytest.fixture
def mpremote(monkeypatch):
    """A mock of the program, with a board behind it."""
    mock = SimpleNamespace(calls=[], machine=PICO, version=[1, 28, 0], mpy=0x1306, copy_error="")
    mock.console, mock.on_drop = Console(), None

    def run(command, **options):
        assert mock.console.closed and options["env"]["PYTHONIOENCODING"] == options["encoding"]
        mock.calls.append(command[3:])
        if "soft-reset" in command and mock.on_drop:
            mock.on_drop()
            return subprocess.CompletedProcess(command, 1, "", "[Errno 5] Input/output error")
        if "cp" in command and mock.copy_error:
            return subprocess.CompletedProcess(command, 1, "", mock.copy_error)
        facts = json.dumps([mock.version, mock.mpy, mock.machine])
        return subprocess.CompletedProcess(command, 0, f"! event\nbacklightctl:{facts}\n", "")

    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(deploy_module, "SerialLink", lambda *_: mock.console)
    return mock


@pytest.fixture
def terminal():
    """A pseudo-terminal with no board behind it: its far end, and its path."""
    pty = pytest.importorskip("pty")
    master, slave = pty.openpty()
    with open(master, "rb", buffering=0) as far_end, open(slave, "rb"):
        yield far_end, os.ttyname(slave)


@pytest.mark.parametrize(
    ("mcu", "machine", "mpy", "arch"),
    [
        ("rp2040", "Raspberry Pi Pico W with RP2040", 0x1306, "armv6m"),
        ("rp2350", "Raspberry Pi Pico2 with RP2350", 0x1F06, "armv7emsp"),
        ("rp2350", "Raspberry Pi Pico2 with RP2350-RISCV", 0x1_2F06, "rv32imc"),
        ("esp32", "Generic ESP32 module with SPIRAM with ESP32", 0x2B06, "xtensawin"),
        ("esp32", "TinyPICO with ESP32-PICO-D4", 0x2B06, "xtensawin"),
        ("esp32s3", "Generic ESP32S3 module with ESP32S3", 0x2B06, "xtensawin"),
        ("esp32s3", "Generic ESP32S3 module with ESP32-S3-FN8", 0x2B06, "xtensawin"),
    ],
)
def test_the_board_decides_the_architecture(mpremote, mcu, machine, mpy, arch):
    mpremote.machine, mpremote.mpy, said = machine, mpy, []
    deploy({"mcu": mcu}, "PORT", say=said.append)
    assert arch in said[0] and arch in build.ARCHITECTURES[mcu]
    assert "cp" in mpremote.calls[-1] and mpremote.calls[-1][-1] == "reset"


@pytest.mark.parametrize(
    ("mcu", "facts", "message"),
    [
        ("rp2350", {}, "with RP2040.*has an rp2350"),
        ("esp32", {"machine": "Generic ESP32S3 module with ESP32S3"}, "ESP32S3.*has an esp32$"),
        ("esp32", {"machine": "ESP32C3 module with ESP32C3"}, "ESP32C3"),
        ("rp2040", {"version": [1, 26, 1]}, "1.26.1; install 1.27 or later"),
        ("rp2040", {"version": [2, 0, 0], "mpy": 0x1007}, "cannot load"),
        ("rp2040", {"mpy": 0x0306}, "cannot load"),
    ],
)
def test_an_unfit_board_is_restarted_unchanged(mpremote, mcu, facts, message):
    vars(mpremote).update(facts)
    with pytest.raises(ToolError, match=message):
        deploy({"mcu": mcu}, "PORT")
    assert mpremote.calls[1:] == [["connect", "port:PORT", "resume", "reset"]]


def test_a_sender_that_has_just_stopped_is_waited_out(mpremote):
    mpremote.console.deaf_s = 2
    deploy({"mcu": "rp2040"}, "PORT")
    assert 2 <= mpremote.console.time_s < 3 and "cp" in mpremote.calls[-1]


def test_a_sender_that_goes_on_is_named(mpremote):
    mpremote.console.deaf_s = 1000
    with pytest.raises(ToolError, match="stop any program that streams"):
        deploy({"mcu": "rp2040"}, "PORT")
    assert mpremote.calls == [] and mpremote.console.closed


def test_the_uart_is_told_from_usb_and_its_picture_stays(mpremote, plug_in, monkeypatch):
    monkeypatch.setattr(deploy_module, "PROMPT_TIMEOUT_S", 0.6)
    sim = plug_in(changes={"port": "spi"})
    sim.command("fill 50%")
    mpremote.console = VirtualLink(sim, sim.uart)
    with pytest.raises(ToolError, match="own USB port, not its UART"):
        deploy({"mcu": "rp2040"}, "PORT")
    assert mpremote.calls == [] and sim.panel.codes() == [2048] * 32


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("mpremote: failed to access PORT", "there is no port PORT"),
        ("serial.serialutil.SerialException: device disconnected", "lost PORT"),
        ("TransportError: could not enter raw repl", "no answer from MicroPython"),
    ],
)
def test_trouble_during_the_copy_is_explained(mpremote, output, message):
    mpremote.copy_error = output
    with pytest.raises(ToolError, match=message):
        deploy({"mcu": "rp2040"}, "PORT")


def test_a_board_that_leaves_the_bus_is_followed_to_its_new_name(mpremote, usb_ports, monkeypatch):
    def plug(console, data):
        ports = ((console, "1-1:1.0"), (data, "1-1:1.2"))
        usb_ports[:] = [usb.listed(name, usb.PICO, place, "e661") for name, place in ports]

    monkeypatch.setattr(deploy_module, "_RETURN_EVERY_S", 0.001)
    monkeypatch.setattr(deploy_module, "ANSWER_TIMEOUT_S", 0.05)
    plug("ttyACM0", "ttyACM1")
    mpremote.on_drop = lambda: plug("ttyACM2", "ttyACM0")
    deploy({"mcu": "rp2040"}, None)
    assert [call[1][-4:] for call in mpremote.calls] == ["ACM0", "ACM0", "ACM2"]
    mpremote.on_drop = usb_ports.clear
    with pytest.raises(ToolError, match="lost ttyACM2"):
        deploy({"mcu": "rp2040"}, None)


def test_a_full_flash_is_named(mpremote):
    mpremote.copy_error = "mpremote: cp: main.py: No space left on device."
    with pytest.raises(ToolError, match="flash is full"):
        deploy({"mcu": "rp2040"}, "PORT")


def test_the_port_is_chosen_only_if_there_is_one_board(mpremote, usb_ports):
    usb_ports.append(usb.listed("BUILT_IN"))
    with pytest.raises(ToolError, match="no board found"):
        deploy({"mcu": "rp2040"}, None)
    usb_ports.append(usb.listed("FIRST", usb.PICO))
    deploy({"mcu": "rp2040"}, None)
    assert {call[1] for call in mpremote.calls} == {"port:FIRST"}
    usb_ports.append(usb.listed("SECOND", usb.CP2102))
    with pytest.raises(ToolError, match="FIRST, SECOND"):
        deploy({"mcu": "rp2040"}, None)


def test_a_missing_port(tmp_path):
    with pytest.raises(ToolError, match="there is no port"):
        deploy({"mcu": "rp2040"}, str(tmp_path / "ttyACM0"))


def test_a_busy_port(terminal):
    with serial.Serial(terminal[1], exclusive=True), pytest.raises(ToolError, match="is busy"):
        deploy({"mcu": "rp2040"}, terminal[1])


def test_a_port_that_is_unplugged(terminal):
    far_end, path = terminal
    unplug = threading.Thread(target=lambda: (far_end.read(1), far_end.close()), daemon=True)
    unplug.start()
    with pytest.raises(ToolError, match="unplugged"):
        deploy({"mcu": "rp2040"}, path)


def test_a_silent_port(terminal, monkeypatch):
    monkeypatch.setattr(deploy_module, "PROMPT_TIMEOUT_S", 0.2)
    with pytest.raises(ToolError, match="no answer from MicroPython"):
        deploy({"mcu": "rp2040"}, terminal[1])
