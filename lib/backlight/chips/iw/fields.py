"""The fields of one board's iW chips, and their values in an image (see plan.py)."""

from array import array

from backlight.chips.iw.registers import CHIPS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.iw.plan import IwPlan
    from backlight.chips.iw.registers import Place

    Image = array[int]

TRANSIENT = True

_NUMBERED = ("bri", "td_dg", "idac")


class Fields:
    def __init__(self, cfg: Settings, plan: IwPlan) -> None:
        self.cfg, self.plan = cfg, plan
        self.chip = chip = CHIPS[cfg["chip"]]
        self.guessed: bool = chip.COLUMNS_LOST and not cfg["drive.map_confirmed"]
        self.places: dict[str, Place] = chip.FIELDS  # type: ignore[assignment]
        if plan.moved:
            self.places = dict(self.places)
            self.places.update(plan.moved)

    def blank(self) -> Image:
        return array("H", bytes(2 * sum(words for _, words in self.plan.blocks)))

    def slot(self, address: int) -> int:
        """Where an image keeps this register, or -1."""
        slot = 0
        for first, words in self.plan.blocks:
            if first <= address < first + words:
                return slot + address - first
            slot += words
        return -1

    def count_us(self) -> tuple[float, float]:
        """One count of a delay, and how many times that it is at 2.33 MHz, the slowest that the
        chip's own oscillator runs (§7)."""
        unit_us = (self.cfg.get("drive.delay_clocks") or self.chip.DELAY_CLOCKS) / 2.4576
        return unit_us, 2.4576 / 2.33 if self.cfg["drive.clock"] in ("internal", "pll") else 1

    def names(self) -> list[str]:
        channels = range(1, 1 + self.chip.CHANNELS)
        numbered = ["%s%d" % (stem, each) for stem in _NUMBERED for each in channels]
        named = sorted((place, name) for name, place in self.places.items())
        return [name for _, name in named if name not in numbered] + numbered

    def place(self, name: Any) -> Place:
        """Where a field is, or all of the register at an address. Empty if the chip has none."""
        chip = self.chip
        if name in self.places:
            return self.places[name]
        if type(name) is int:
            listed = any(first <= name < first + words for first, words in chip.LISTED)
            return (name, 0, chip.WORD) if listed else ()
        name = name.replace("tsd", "td")  # the delays' names in scanning mode
        stem = name.rstrip("0123456789")
        number = name[len(stem) :]
        if stem in _NUMBERED and 0 < len(number) < 3 and 0 < int(number) <= chip.CHANNELS:
            return chip.numbered(self.places, stem, int(number) - 1)
        return self.places.get(name, ())

    def get(self, image: Image, name: Any) -> int:
        """0 for a field that only the other chip has."""
        place = self.place(name)
        if len(place) == 3:  # as most are, and this is several times quicker
            return image[self.slot(place[0])] >> place[1] & (1 << place[2]) - 1
        return join(place, lambda address: image[self.slot(address)])

    def put(self, image: Image, values: dict[Any, int]) -> Image:
        """A copy with these values in it. Fields that the image lacks are left out."""
        image = image[:]
        for name, value in values.items():
            place = self.place(name)
            for at in range(0, len(place), 3):
                slot, low, mask = self.slot(place[at]), place[at + 1], (1 << place[at + 2]) - 1
                if slot >= 0:
                    image[slot] = image[slot] & ~(mask << low) | (value & mask) << low
                value >>= place[at + 2]
        return image

    def delayed(self, image: Image, delays: Any) -> Image:
        """A copy with each channel's td_dg, or one for all, in it. They end an image."""
        place, word = self.chip.numbered(self.places, "td_dg", 0), self.chip.WORD
        words = []
        for delay in delays:
            words.append(delay & (1 << word) - 1)
            if len(place) > 3:
                words.append(delay >> word)
        return image[: self.slot(place[0])] + array(
            "H", words * (self.chip.CHANNELS // len(delays))
        )

    def mask(self, image: Image) -> Image:
        """The bits that must read as in this image: without its load bit, a VDAC is the chip's
        own (§12.2). In a guessed map that bit may itself be a part of the VDAC."""
        free = {}
        for name in ("vdac_ld", "vdac_sc"):
            if name in self.chip.WRITE_ONLY or not self.get(image, "ld_" + name):
                free[name] = 0
            if self.guessed:
                free["ld_" + name] = 0
        return self.put(self.plan.named, free)


def join(place: Place, word: Any) -> int:
    """A field's value, where `word` gives the register at an address."""
    value = shift = 0
    for at in range(0, len(place), 3):
        value |= (word(place[at]) >> place[at + 1] & (1 << place[at + 2]) - 1) << shift
        shift += place[at + 2]
    return value
