"""Serial ports as pyserial lists them."""

from serial.tools.list_ports_common import ListPortInfo

PICO, CP2102, CH340 = (0x2E8A, 0x0005), (0x10C4, 0xEA60), (0x1A86, 0x7523)


def listed(device, ids=(None, None), location=None, serial_number=None):
    port = ListPortInfo(device, skip_link_detection=True)
    (port.vid, port.pid), port.location, port.serial_number = ids, location, serial_number
    return port
