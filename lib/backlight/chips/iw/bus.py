"""Register access on the iW chips' bus (§13).

A request is (chip, address, words, values), with None for the values to read them.
A place is a field's (address, lowest bit, width) triples, low bits first.
"""

from array import array

from backlight.loader import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.ports.bus import Program, Step

    Request = tuple[int, int, int, Any]
    Place = tuple[int, ...]

LONGEST = 34  # words in one request

_NUMBERED = ("bri", "td_dg", "idac")
_SELECT_NS = 25  # tLS1 (§13.3)
_REST_NS = 250  # tLH
_TRAFFIC_BPS = 2_496_000  # on average, frames included (§13.1)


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
        self.driver = driver
        self.map = chip_map = load("chips.iw." + driver.cfg["chip"])
        self.places: dict[str, Place] = chip_map.FIELDS
        if driver.plan.moved:
            self.places = dict(self.places, **driver.plan.moved)
        self._blocks = ((0, 1), chip_map.ONE_TIME) + chip_map.USER_MODE
        self._durations: dict[int, int] = {}
        cfg = driver.cfg
        shortest_s = (1 - cfg["vsync.jitter_percent"] / 100) / cfg["vsync.hz"]
        frame_bits = sum(step[2] for step in driver.plan.frame)
        self._spare_bits = int(_TRAFFIC_BPS * shortest_s) - frame_bits

    def blank(self) -> array[int]:
        """An image of the settings: the control word, the one-time and the user-mode registers."""
        return array("H", bytes(2 * sum(words for _, words in self._blocks)))

    def slot(self, address: int) -> int:
        """Where an image keeps this register, or -1."""
        slot = 0
        for first, words in self._blocks:
            if first <= address < first + words:
                return int(slot + address - first)
            slot += words
        return -1

    def names(self) -> list[str]:
        channels = range(1, 1 + self.map.CHANNELS)
        numbered = ["%s%d" % (stem, each) for stem in _NUMBERED for each in channels]
        named = sorted((place, name) for name, place in self.places.items())
        return [name for _, name in named if not name.startswith("idac") or "_" in name] + numbered

    def place(self, name: Any) -> Place:
        """Where a field is, or all of the register at an address."""
        chip_map = self.map
        if type(name) is int:
            if any(first <= name < first + words for first, words in chip_map.LISTED):
                return name, 0, chip_map.WORD
        else:
            own = name.replace("tsd", "td")  # the delays' names in scanning mode
            if own in self.places:
                return self.places[own]
            stem = own.rstrip("0123456789")
            number = own[len(stem) :]
            if stem in _NUMBERED and 0 < len(number) < 3 and 0 < int(number) <= chip_map.CHANNELS:
                place: Place = chip_map.numbered(self.places, stem, int(number) - 1)
                return place
        raise self.driver.unknown(name)

    def get(self, image: array[int], name: Any) -> int:
        return join(self.place(name), lambda address: image[self.slot(address)])

    def set(self, image: array[int], place: Place, value: int) -> None:
        for at in range(0, len(place), 3):
            slot = self.slot(place[at])
            mask = (1 << place[at + 2]) - 1
            image[slot] = image[slot] & ~(mask << place[at + 1]) | (value & mask) << place[at + 1]
            value >>= place[at + 2]

    def split(self, requests: list[Request]) -> list[Any]:
        """The requests as transfers: (chip, address, words, repeat, values, request, offset)."""
        transfers = []
        by_bytes = self.driver.plan.by_bytes
        for index, (chip, address, words, values) in enumerate(requests):
            for first, size, repeat in bursts(address, words, by_bytes):
                at = first - address
                part = values and ([values[0]] * size if repeat else values[at : at + size])
                transfers.append((chip, first, size, repeat, part, index, at))
        return transfers

    def fitting(self, transfers: list[Any]) -> int:
        """How many of these, from the first, may follow one frame. It leaves some time over."""
        port = self.driver.port
        time_us, bits = port.gap_us * 3 // 4, self._spare_bits
        for index, each in enumerate(transfers):
            words = each[2]
            if words not in self._durations:
                self._durations[words] = port.pace.duration_us(transfer(self.map, 1, 0, words))
            time_us -= self._durations[words]
            bits -= self.map.HEAD + words * self.map.WORD
            if time_us < 0 or bits < 0:
                return max(1, index)
        return len(transfers)

    def program(self, transfers: list[Any]) -> Program:
        chip_map = self.map
        head, word = chip_map.HEAD, chip_map.WORD
        steps: list[Step] = []
        for each in transfers:
            steps += transfer(chip_map, self.driver.count, each[0], each[2])
        program = self.driver.port.program(steps)
        packed: dict[int, Any] = {}  # most chips are sent the same, and packing is slow
        for index, (_, address, words, repeat, values, _, _) in enumerate(transfers):
            step = 2 * index
            command = chip_map.command(address, values is not None, repeat)
            if values is None:
                program.put(step, 0, head, command)
                continue
            start = program.at[step]
            end = start + (head + words * word + 7) // 8
            if command in packed and packed[command][0] == values:
                program.tx[start:end] = packed[command][1]
                continue
            program.put(step, 0, head, command)
            for at in range(words):
                if values[at]:
                    program.put(step, head + at * word, word, values[at])
            packed[command] = values, program.tx[start:end]
        return program

    def transact(self, requests: list[Request]) -> Task:
        """Run the requests in order, in as few gaps as they fit. Return what each one read."""
        head, word = self.map.HEAD, self.map.WORD
        answers = [[0] * request[2] for request in requests]
        unpacked: dict[tuple[int, bytes], list[int]] = {}
        transfers = self.split(requests)
        while transfers:
            count = self.fitting(transfers)
            program = self.program(transfers[:count])
            yield program
            for index in range(count):
                _, _, words, repeat, values, request, at = transfers[index]
                if values is None:
                    step, words = 2 * index, 1 if repeat else words
                    key = words, bytes(program.rx[program.rx_at(step) : program.rx_at(step + 1)])
                    if key not in unpacked:
                        unpacked[key] = [
                            program.get(step, head + each * word, word) for each in range(words)
                        ]
                    answers[request][at : at + words] = unpacked[key]
            transfers = transfers[count:]
        return answers

    def fields(self, chip: int, names: list[Any]) -> Task:
        """Return the values of these fields."""
        places = [self.place(name) for name in names]
        spans: list[list[int]] = []
        for address in sorted({place[at] for place in places for at in range(0, len(place), 3)}):
            if spans and address == sum(spans[-1]) and spans[-1][1] < LONGEST:
                spans[-1][1] += 1
            else:
                spans.append([address, 1])
        answers = yield from self.transact([(chip, first, words, None) for first, words in spans])
        held = by_address(spans, answers)
        return [join(place, held.get) for place in places]


def by_address(blocks: Any, answers: list[list[int]]) -> dict[int, int]:
    held = {}
    for (first, words), answer in zip(blocks, answers):
        for at in range(words):
            held[first + at] = answer[at]
    return held


def join(place: Place, register: Any) -> int:
    """A field's value, where `register` gives the word at an address."""
    value = shift = 0
    for at in range(0, len(place), 3):
        value |= (register(place[at]) >> place[at + 1] & (1 << place[at + 2]) - 1) << shift
        shift += place[at + 2]
    return value
