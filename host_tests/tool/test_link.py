"""Finding, opening and closing ports, against mocks of Windows, macOS and an ESP32's reset."""

import gc
from types import SimpleNamespace

import pytest
import serial
from mpremote import transport_serial
from serial.tools import list_ports

from backlightctl import link
from backlightctl.link import PortError, SerialLink
from helpers.usb_ports import CH340, CP2102, PICO, listed

DTR, RTS, BOTH, NEITHER = (True, False), (False, True), (True, True), (False, False)
FT2232 = (0x0403, 0x6010)
DRIVERS = [("win32", "maker"), ("win32", "usbser"), ("linux", "posix"), ("darwin", "posix")]


class Port(serial.SerialBase):
    """pyserial over a driver, and the two transistors that reset an ESP32 on RTS without DTR.

    maker: a bridge's own Windows driver at its worst: RTS first on opening, DTR first on closing.
    usbser: Windows' driver for USB serial, which holds a change of RTS back until DTR is written.
    posix: the kernel sets and clears both at once; after opening, pyserial writes DTR, then RTS.
    """

    def __init__(self, driver):
        super().__init__()
        self.driver, self.lines, self.resets = driver, NEITHER, 0

    def _drive(self, *states):
        for state in states:
            self.resets += state == RTS and self.lines != RTS
            self.lines = state

    def open(self):
        self.is_open = True
        if self.driver == "posix":
            self._drive(BOTH, (self.dtr, True))
        elif self.driver == "maker":
            self._drive((False, self.rts))
        self._drive((self.dtr, self.rts))

    def isOpen(self):
        return self.is_open

    def _update_dtr_state(self):
        self._drive((self.dtr, self.rts if self.driver == "usbser" else self.lines[1]))

    def _update_rts_state(self):
        if self.driver != "usbser":
            self._drive((self.lines[0], self.rts))

    def _reconfigure_port(self):
        pass

    def close(self):
        if self.driver != "posix":
            self._drive((False, self.lines[1]))
        self._drive(NEITHER)
        self.is_open = False


@pytest.fixture
def attach(monkeypatch):
    def attach(platform, driver):
        port = Port(driver)
        monkeypatch.setattr(link, "sys", SimpleNamespace(platform=platform))
        monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: port)
        return port

    return attach


@pytest.mark.parametrize(("driver", "resets"), [("maker", 2), ("usbser", 1), ("posix", 0)])
def test_pyserial_alone_resets_the_mock_on_windows(driver, resets):
    port = Port(driver)
    port.open()
    port.close()
    assert port.resets == resets


@pytest.mark.parametrize(("platform", "driver"), DRIVERS)
def test_neither_opening_nor_closing_resets_a_board(attach, platform, driver):
    port = attach(platform, driver)
    for _ in range(2):
        opened = SerialLink("PORT", 115_200, 1)
        # A Pico needs DTR; DTR alone would hold an ESP32's boot pin low.
        assert port.lines == BOTH
        opened.close()
        assert (port.resets, port.lines, port.is_open) == (0, NEITHER, False)
        port.dtr = port.rts = True  # as a new pyserial object has them


def test_a_program_that_never_closes_its_port_resets_nothing(attach):
    port = attach("win32", "maker")
    SerialLink("PORT", 115_200, 1)
    gc.collect(0)
    assert (port.resets, port.is_open) == (0, False)


@pytest.mark.parametrize(("bridge", "driver"), [(CP2102, "maker"), (CH340, "usbser")])
def test_mpremote_which_deploy_runs_resets_nothing(attach, monkeypatch, bridge, driver):
    port = attach("win32", driver)
    monkeypatch.setattr(transport_serial, "os", SimpleNamespace(name="nt"))
    monkeypatch.setattr(list_ports, "comports", lambda *_: [listed("COM5", bridge)])
    transport = transport_serial.SerialTransport("COM5")
    transport.close()
    assert (port.resets, port.is_open) == (0, False)


def find(monkeypatch, *ports):
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    return link.find_port()


def test_the_one_board_on_usb_is_found(monkeypatch):
    with pytest.raises(PortError, match="no board found"):
        find(monkeypatch, listed("modem"))
    assert find(monkeypatch, listed("modem"), listed("pico", PICO)) == "pico"
    with pytest.raises(PortError, match=r"several ports .*\(esp, pico\)"):
        find(monkeypatch, listed("pico", PICO), listed("esp", CP2102))


@pytest.mark.parametrize(
    ("bridge", "apples", "makers"),
    [
        (CP2102, "usbserial-0001", "SLAB_USBtoUART"),
        (CH340, "usbserial-1410", "wchusbserial1410"),
        ((0x1A86, 0x55D4), "usbmodem54350", "wchusbserial54350"),
    ],
)
def test_a_bridge_with_two_drivers_on_macos_is_one_board(monkeypatch, bridge, apples, makers):
    twins = [listed(f"/dev/cu.{name}", bridge, "20-1") for name in (apples, makers)]
    assert find(monkeypatch, *twins) == find(monkeypatch, *twins[::-1]) == f"/dev/cu.{makers}"
    assert link.data_port(f"/dev/cu.{makers}") is None
    with pytest.raises(PortError, match=rf"\(/dev/cu.{makers}, /dev/cu.zz\)"):
        find(monkeypatch, *twins, listed("/dev/cu.zz", bridge, "20-2"))


@pytest.mark.parametrize(
    ("names", "bridge", "location"),
    [
        (("/dev/cu.usbserial-1410", "/dev/cu.usbserial-1411"), FT2232, "20-1"),
        (("/dev/cu.usbserial-1", "/dev/cu.usbserial-2"), CH340, None),
        (("COM3", "COM4"), CP2102, "1-4"),  # the same socket of two USB controllers
    ],
)
def test_ports_that_only_look_alike_stay_apart(monkeypatch, names, bridge, location):
    with pytest.raises(PortError, match="several ports"):
        find(monkeypatch, *(listed(name, bridge, location) for name in names))


@pytest.mark.parametrize(
    ("console", "data"),
    [
        (("/dev/ttyACM2", "1-1:1.0"), ("/dev/ttyACM0", "1-1:1.2")),
        (("COM9", "1-4:x.0"), ("COM10", "1-4:x.2")),
        (("COM9", None), ("COM10", "1-4:x.2")),
        (("/dev/cu.usbmodem1101", "1-1"), ("/dev/cu.usbmodem1103", "1-1")),
    ],
)
def test_a_picos_two_ports_are_one_board(monkeypatch, console, data):
    ports = [listed(name, PICO, location, "e661") for name, location in (data, console)]
    assert find(monkeypatch, *ports) == console[0]
    assert (link.data_port(console[0]), link.data_port(data[0])) == (data[0], None)
    with pytest.raises(PortError, match="several ports"):
        find(monkeypatch, *ports, listed("other", PICO, "1-2", "e662"))
    assert link.data_port("other") is None
