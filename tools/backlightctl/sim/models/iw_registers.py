"""The iW chips' register maps, and the facts in which the two chips differ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from backlightctl.errors import ToolError
from backlightctl.sim.models.registers import Field, Registers, field, fits, joined

__all__ = ["ADDRESSES", "Command", "Part", "field", "joined", "placed"]

ADDRESSES = 1024  # addresses have 10 bits (§12)


def placed(
    fields: Mapping[str, Field], places: Mapping[str, Sequence[int]], word_bits: int
) -> dict[str, Field]:
    """`fields` with some elsewhere. A place is [address, lowest bit, width] for each piece."""
    result = dict(fields)
    for name, place in places.items():
        if name not in fields and name != "vdac_rvs_en":
            raise ToolError(f"the chip has no field {name!r}")
        numbers = place if isinstance(place, Sequence) and all(fits(n, 10) for n in place) else ()
        pieces = tuple(zip(numbers[::3], numbers[1::3], numbers[2::3], strict=False))
        if not pieces or len(numbers) % 3 or any(low + n > word_bits for _, low, n in pieces):
            raise ToolError(f"{name}: {place} is not [address, lowest bit, width] within a word")
        result[name] = Field(pieces, fields[name].reset if name in fields else 0)
    return result


class Command(NamedTuple):
    write: bool
    repeat: bool
    address: int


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
