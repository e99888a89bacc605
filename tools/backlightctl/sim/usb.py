"""What the simulated and the emulated PC know of USB (USB 2.0 §9, CDC PSTN 1.2 §6.3)."""

import struct
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

PACKET_BYTES = 64
INTERFACE, ENDPOINT, ASSOCIATION = 4, 5, 11  # kinds of descriptor
IN = 0x80  # in an endpoint's address and a request's type

_CDC_CONTROL, _CDC_DATA, _BULK = 2, 10, 2
_LINE_CODING = struct.pack("<IBBB", 115_200, 0, 0, 8)


class Request(NamedTuple):
    name: str
    setup: bytes
    data: bytes = b""  # from the PC


class Function(NamedTuple):
    """A CDC serial port."""

    interface: int  # the one for control
    out_address: int
    in_address: int


def request(
    name: str, kind: int, code: int, value: int = 0, index: int = 0, data: bytes | int = b""
) -> Request:
    """`data` is what to send, or how many bytes to ask for."""
    length, sent = (data, b"") if isinstance(data, int) else (len(data), data)
    return Request(name, struct.pack("<BBHHH", kind, code, value, index, length), sent)


def raise_dtr(port: Function) -> Request:
    return request("SET_CONTROL_LINE_STATE", 0x21, 0x22, 3, port.interface)


def opening(port: Function) -> list[Request]:
    """What a PC's driver may ask when a program opens the port."""
    return [
        request("GET_LINE_CODING", 0xA1, 0x21, 0, port.interface, len(_LINE_CODING)),
        request("SET_LINE_CODING", 0x21, 0x20, 0, port.interface, _LINE_CODING),
        raise_dtr(port),
    ]


def descriptors(configuration: bytes) -> Iterator[bytes]:
    """As far as its wTotalLength says."""
    rest = configuration[: int.from_bytes(configuration[2:4], "little")]
    while rest and 2 <= rest[0] <= len(rest):
        yield rest[: rest[0]]
        rest = rest[rest[0] :]


def serial_functions(configuration: bytes) -> list[Function]:
    """Those whose interfaces are within its bNumInterfaces."""
    found: list[Function] = []
    ends: dict[int, int] = {}
    control, is_data = None, False
    for each in descriptors(configuration):
        if each[1] == INTERFACE:
            is_data, ends = each[5] == _CDC_DATA and each[2] < configuration[4], {}
            if each[5] == _CDC_CONTROL:
                control = each[2]
        elif each[1] == ENDPOINT and is_data and each[3] & 3 == _BULK:
            ends[each[2] & IN] = each[2]
            if len(ends) == 2 and control is not None:
                found.append(Function(control, ends[0], ends[IN]))
    return found


def packet_sizes(length: int, sizes: Sequence[int]) -> Iterator[int]:
    """Cut one write by `sizes`, over and over. Zeros that follow the last byte are sent too."""
    if not any(sizes) or not all(0 <= size <= PACKET_BYTES for size in sizes):
        raise ValueError(f"packets have 0 to {PACKET_BYTES} bytes, and not all 0: {list(sizes)}")
    for size in cycle(sizes):
        if size and not length:
            return
        yield min(size, length)
        length -= min(size, length)


def overrun(size: int, room: int) -> str:
    return (
        f"a USB packet of {size} bytes overran a transfer with room for {room}; "
        f"submit buffers in whole packets of {PACKET_BYTES}"
    )
