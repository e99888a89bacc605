"""The fields that a described board's rules add to the plan."""

from array import array

from backlight.board.plan import Plan


class DescribedPlan(Plan):
    transfers: list[bytes]  # of one select's frame, with zeros for its levels and checksums
    slots: list[tuple[int, int, int]]  # transfer, byte and number of levels; 0 for a checksum
    start: list[bytes | int]  # writes, and pauses in ms
    dark: list[bytes]
    waits_ns: list[int]  # before a transfer's first clock, after its last, and between
    numbers: array[int]  # the level and checksum formats, as encoder.py reads them
    crc: array[int]  # what each byte adds to a CRC; empty for other checksums
    wire_bytes: bytes  # each byte, as it is shifted out highest bit first
