"""The iW chips' register file, and the facts in which the two chips differ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

ADDRESSES = 1024  # addresses have 10 bits (§12)


class Field(NamedTuple):
    pieces: tuple[tuple[int, int, int], ...]  # (address, lowest bit, width), low piece first
    reset: int = 0


def field(address: int, high: int, low: int | None = None, reset: int = 0) -> Field:
    """Bits `high` to `low` of one register, or the one bit `high`."""
    low = high if low is None else low
    return Field(((address, low, high - low + 1),), reset)


def joined(*pieces: Field, reset: int = 0) -> Field:
    """A field that spans registers, low piece first."""
    return Field(tuple(piece for each in pieces for piece in each.pieces), reset)


class Command(NamedTuple):
    write: bool
    repeat: bool
    address: int


class Registers:
    """One chip's words. In a setting, bits with no name keep what is written."""

    def __init__(self, fields: Mapping[str, Field]) -> None:
        self.fields = fields
        self.words = [0] * ADDRESSES
        for name, each in fields.items():
            if each.reset:
                self[name] = each.reset
        self._reset_words = tuple(self.words)

    def reset(self) -> None:
        self.words[:] = self._reset_words

    def __getitem__(self, name: str) -> int:
        value = 0
        for address, low, width in reversed(self.fields[name].pieces):
            value = value << width | self.words[address] >> low & (1 << width) - 1
        return value

    def __setitem__(self, name: str, value: int) -> None:
        for address, low, width in self.fields[name].pieces:
            mask = (1 << width) - 1
            self.words[address] = self.words[address] & ~(mask << low) | (value & mask) << low
            value >>= width

    def get(self, name: str) -> int:
        """A field that only one of the two chips has; 0 on the other."""
        return self[name] if name in self.fields else 0

    def put(self, name: str, value: int) -> None:
        """Set a field, if this chip has it."""
        if name in self.fields:
            self[name] = value

    def holds(self, address: int, name: str) -> bool:
        """Whether the field starts in the register at `address`."""
        return name in self.fields and self.fields[name].pieces[0][0] == address


@dataclass(frozen=True)
class Part:
    """On both chips the control word is at 0, and the brightness words follow it."""

    channels: int
    code_bits: int
    word_bits: int
    command_words: int
    decode: Callable[[int], Command]  # takes the command words as one number
    frame_transfers: int  # the most transfers that one frame may be split into
    writable: frozenset[int]
    read_only: frozenset[int]
    one_time: frozenset[int]
    last_delay: int  # the address of the last td_dg register
    delay_clocks: int  # master clocks in one count of td0
    current_ma: Callable[[Registers, int], int]  # from an iset or siset code
    temperature_factor: Callable[[int], float]  # Ct, from led_temp_comp
    max_average_ma: int
    max_set_ma: int
    max_peak_ma: tuple[int, int]  # adaptive switching included: local dimming, scanning
