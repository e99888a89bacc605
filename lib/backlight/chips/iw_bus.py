"""Register access on the iW chips' bus (§13).

A request is (chip, address, words, values), with None for the values to read them.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Program, Step
    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver

    Request = tuple[int, int, int, Any]

LONGEST = 18  # words in one burst of register traffic, so that it fits a short gap
NUMBERED = ("bri", "td_dg", "idac")

_SELECT_NS = 25  # tLS1 and tLS2
_REST_NS = 250  # tLH


def bursts(address: int, words: int, by_bytes: bool) -> list[tuple[int, int, bool]]:
    """Cover these registers with (address, words, repeat) bursts.

    With 10-bit words on a byte-wide bus, a burst must hold 2, 6, 10... data words. Bursts
    then overlap, and a lone register is sent twice.
    """
    if not by_bytes:
        return [(address, words, False)]
    if words == 1:
        return [(address, 2, True)]
    found = []
    done = 0
    while done < words:
        left = words - done
        size = 6 if left == 3 and words > 6 else max(2, left - (left - 2) % 4)
        found.append((address + min(done, words - size), size, False))
        done += size
    return found


def transfer(chip_map: Any, count: int, chip: int, words: int) -> list[Step]:
    idle = (1 << count) - 1
    return [
        (idle ^ 1 << chip, _SELECT_NS, chip_map.HEAD + words * chip_map.WORD),
        (idle, _REST_NS, 0),
    ]


class Registers:
    def __init__(self, driver: IwDriver) -> None:
        self._driver = driver
        self._chip = chip = driver.chip
        self._blocks = chip.OTHER + chip.ONE_TIME + chip.USER_MODE

    def bursts(self, address: int, words: int) -> list[tuple[int, int, bool]]:
        return bursts(address, words, self._driver.plan["by_bytes"])

    def blank(self) -> array[int]:
        """An image of the registers that we write. Register 0 comes first."""
        return array("H", [0] * sum(words for _, words in self._blocks))

    def slot(self, address: int) -> int | None:
        """Where an image keeps this register, if it does."""
        slot = 0
        for first, words in self._blocks:
            if first <= address < first + words:
                return int(slot + address - first)
            slot += words
        return None

    def names(self) -> list[str]:
        fields = self._driver.plan["fields"]
        numbered = [
            "%s%d" % (name, 1 + each) for name in NUMBERED for each in range(self._chip.CHANNELS)
        ]
        return sorted(fields, key=lambda name: fields[name]) + numbered

    def place(self, name: Any) -> tuple[int, ...]:
        """A field's, or a whole register's, (address, lowest bit, width) triples."""
        chip = self._chip
        if type(name) is int:
            if any(first <= name < first + words for first, words in chip.LISTED):
                return name, 0, chip.WORD
        else:
            own = "td" + name[3:] if name.startswith("tsd") else name  # the same, in scanning mode
            place: tuple[int, ...] | None = self._driver.plan["fields"].get(own)
            stem = own.rstrip("0123456789")
            if (
                not place
                and stem in NUMBERED
                and 0 < len(own) - len(stem) < 3
                and 0 < int(own[len(stem) :]) <= chip.CHANNELS
            ):
                place = chip.numbered(stem, int(own[len(stem) :]) - 1)
            if place:
                return place
        raise self._driver.unknown(name)

    def get(self, image: array[int], name: str) -> int:
        return _join(self.place(name), lambda address: image[self.slot(address) or 0])

    def set(self, image: array[int], place: tuple[int, ...], value: int) -> None:
        for at in range(0, len(place), 3):
            slot = self.slot(place[at]) or 0
            mask = (1 << place[at + 2]) - 1
            image[slot] = image[slot] & ~(mask << place[at + 1]) | (value & mask) << place[at + 1]
            value >>= place[at + 2]

    def steps(self, requests: list[Request]) -> list[Step]:
        steps = []
        for chip, address, words, _ in requests:
            for _, size, _ in self.bursts(address, words):
                steps += transfer(self._chip, self._driver.count, chip, size)
        return steps

    def program(self, requests: list[Request]) -> Program:
        program = self._driver.port.program(self.steps(requests))
        head, word = self._chip.HEAD, self._chip.WORD
        step = 0
        for _, address, words, values in requests:
            for first, size, repeat in self.bursts(address, words):
                program.put(step, 0, head, self._chip.command(first, values is not None, repeat))
                if values is not None:
                    for at in range(size):
                        value = values[0 if repeat else first - address + at]
                        if value:
                            program.put(step, head + at * word, word, value)
                step += 2
        return program

    def transact(self, requests: list[Request]) -> Task:
        """Run the requests in order, in as few gaps as they fit. Return what each one read."""
        head, word = self._chip.HEAD, self._chip.WORD
        answers = []
        for start, end in self._driver.batches([self.steps([each]) for each in requests]):
            program = self.program(requests[start:end])
            yield program
            step = 0
            for _, address, words, values in requests[start:end]:
                answer = [0] * words
                for first, size, repeat in self.bursts(address, words):
                    if values is None:
                        for at in range(1 if repeat else size):
                            answer[first - address + at] = program.get(step, head + at * word, word)
                    step += 2
                answers.append(answer)
        return answers

    def fields(self, chips: list[int], names: list[Any]) -> Task:
        """Return, for each of these chips, the values of these fields."""
        places = [self.place(name) for name in names]
        spans: list[list[int]] = []
        for address in sorted({place[at] for place in places for at in range(0, len(place), 3)}):
            if spans and address == spans[-1][0] + spans[-1][1] and spans[-1][1] < LONGEST:
                spans[-1][1] += 1
            else:
                spans.append([address, 1])
        answers = yield from self.transact(
            [(chip, address, words, None) for chip in chips for address, words in spans]
        )
        found = []
        for _ in chips:
            held = {
                address + at: value
                for address, _ in spans
                for at, value in enumerate(answers.pop(0))
            }
            found.append([_join(place, held.get) for place in places])
        return found


def _join(place: tuple[int, ...], register: Any) -> int:
    value = shift = 0
    for at in range(0, len(place), 3):
        value |= (register(place[at]) >> place[at + 1] & (1 << place[at + 2]) - 1) << shift
        shift += place[at + 2]
    return value
