"""The iW chips' register file, and the facts in which the two chips differ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from backlightctl.errors import ToolError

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


def placed(
    fields: Mapping[str, Field], places: Mapping[str, Sequence[int]], word_bits: int
) -> dict[str, Field]:
    """`fields` with some elsewhere. A place is [address, lowest bit, width] for each piece."""
    result = dict(fields)
    for name, place in places.items():
        if name not in fields and name != "vdac_rvs_en":
            raise ToolError(f"the chip has no field {name!r}")
        pieces = tuple(zip(place[::3], place[1::3], place[2::3], strict=False))
        fits = all(0 <= a < ADDRESSES and 0 <= low < low + n <= word_bits for a, low, n in pieces)
        if not (pieces and fits) or len(place) % 3:
            raise ToolError(f"{name}: {place} is not [address, lowest bit, width] within a word")
        result[name] = Field(pieces, fields[name].reset if name in fields else 0)
    return result


class Command(NamedTuple):
    write: bool
    repeat: bool
    address: int


class Registers:
    """One chip's words. In a setting, bits with no name keep what is written."""

    def __init__(self, fields: Mapping[str, Field], reset_values: Mapping[int | str, int]) -> None:
        self.fields = fields
        self.words = [0] * ADDRESSES
        for name, each in fields.items():
            if each.reset:
                self[name] = each.reset
        for register, value in reset_values.items():
            self._put_field(self.find(register), value)
        self._reset_words = tuple(self.words)

    def reset(self, kept: frozenset[int] = frozenset()) -> None:
        words = {address: self.words[address] for address in kept}
        self.words[:] = self._reset_words
        for address, word in words.items():
            self.words[address] = word

    def find(self, register: int | str) -> Field:
        """A field by its name, or a whole word by its address."""
        if isinstance(register, int) and 0 <= register < ADDRESSES:
            return field(register, 15, 0)
        if isinstance(register, str) and register in self.fields:
            return self.fields[register]
        raise ToolError(f"the chip has no field {register!r}")

    def named_bits(self, address: int) -> int:
        mask = 0
        for each in self.fields.values():
            for home, low, width in each.pieces:
                mask |= (home == address) * ((1 << width) - 1) << low
        return mask

    def __getitem__(self, name: str) -> int:
        value = 0
        for address, low, width in reversed(self.fields[name].pieces):
            value = value << width | self.words[address] >> low & (1 << width) - 1
        return value

    def __setitem__(self, name: str, value: int) -> None:
        self._put_field(self.fields[name], value)

    def _put_field(self, place: Field, value: int) -> None:
        for address, low, width in place.pieces:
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
