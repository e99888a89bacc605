"""A file of addressed registers, with named fields."""

from collections.abc import Mapping
from typing import NamedTuple

from backlightctl.errors import ToolError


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


def fits(value: object, bits: int) -> bool:
    return isinstance(value, int) and not value >> bits


class Registers:
    """One chip's words. In a setting, bits with no name keep what is written."""

    def __init__(
        self,
        fields: Mapping[str, Field],
        addresses: int,
        word_bits: int,
        reset_values: Mapping[int | str, int],
    ) -> None:
        self.fields = fields
        self.words = [0] * addresses
        self._word_bits = word_bits
        for name, each in fields.items():
            if each.reset:
                self[name] = each.reset
        for register, value in reset_values.items():
            place = self.find(register)
            if not fits(value, sum(width for _, _, width in place.pieces)):
                raise ToolError(f"{value!r} does not fit in {register}")
            self._put_field(place, value)
        self._reset_words = tuple(self.words)

    def reset(self, kept: frozenset[int] = frozenset()) -> None:
        words = {address: self.words[address] for address in kept}
        self.words[:] = self._reset_words
        for address, word in words.items():
            self.words[address] = word

    def find(self, register: int | str) -> Field:
        """A field by its name, or a whole word by its address."""
        if isinstance(register, int) and 0 <= register < len(self.words):
            return field(register, self._word_bits - 1, 0)
        if isinstance(register, str) and register in self.fields:
            return self.fields[register]
        raise ToolError(f"the chip has no field {register!r}")

    def flip(self, register: int | str, bit: int) -> None:
        pieces = self.find(register).pieces
        bits = [(address, low + n) for address, low, width in pieces for n in range(width)]
        if not 0 <= bit < len(bits):
            raise ToolError(f"there is no bit {bit} in {register}: choose 0 to {len(bits) - 1}")
        address, place = bits[bit]
        self.words[address] ^= 1 << place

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
