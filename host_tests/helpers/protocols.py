"""Made-up protocols of boards that only listen, and captures of them."""

import binascii
import math
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from helpers.captures import Waves

CHECKSUMS = {
    None: lambda data, codes, bits: b"",
    "sum8": lambda data, codes, bits: bytes([-sum(data) % 256]),
    "xor8": lambda data, codes, bits: bytes([reduce(xor, data)]),
    "sum16": lambda data, codes, bits: (sum(data) % 65536).to_bytes(2),
    "crc16": lambda data, codes, bits: binascii.crc_hqx(data, 0xFFFF).to_bytes(2),
    "mean8": lambda data, codes, bits: bytes([sum(codes) // len(codes) >> bits - 8]),
    "mean16": lambda data, codes, bits: (sum(codes) // len(codes)).to_bytes(2, "little"),
    "secret": lambda data, codes, bits: bytes([binascii.crc32(data) >> 8 & 255]),
}
FORMATS = [(8, "packed"), (10, "packed"), (12, "packed"), (16, "packed")]
FORMATS += [(10, "right"), (12, "right"), (12, "left")]


@dataclass
class Protocol:
    header: bytes = b"\x55\xaa\x00\x14"
    channels: int = 12
    bits: int = 12
    packing: str = "packed"
    low_first: bool = False
    between: bytes = b""  # the levels and the checksum
    checksum: str | None = None
    trailer: bytes = b""
    mode: int = 0
    lsb_first: bool = False
    bus_hz: float = 1e6
    hz: int = 120
    delay_us: int = 200
    start: list = field(default_factory=list)  # (write, pause after it in ms)

    @classmethod
    def draw(cls, chance):
        def some(fewest, most):
            return bytes(chance.randint(1, 254) for _ in range(chance.randint(fewest, most)))

        bits, packing = chance.choice(FORMATS)
        # With 8-bit levels, mean16 is only mean8 and a zero.
        kinds = [kind for kind in CHECKSUMS if kind != "secret" and (kind, bits) != ("mean16", 8)]
        return cls(
            header=some(0, 4),
            channels=chance.randint(6, 20),
            bits=bits,
            packing=packing,
            low_first=bits > 8 and chance.random() < 0.4,
            between=some(0, 2),
            checksum=chance.choice(kinds),
            trailer=some(0, 2),
            mode=chance.randrange(4),
            lsb_first=chance.random() < 0.3,
            bus_hz=chance.choice([5e5, 1e6, 2e6, 4e6]),
            hz=chance.choice([100, 120, 240]),
            delay_us=chance.randint(20, 900),
            start=[(some(2, 4), chance.choice([0, 0, 3, 12])) for _ in range(chance.randint(0, 4))],
        )

    def frame(self, codes):
        words = [f"{code:0{self.bits}b}" for code in codes]
        if self.packing != "packed":
            words = [
                (str.rjust if self.packing == "right" else str.ljust)(w, 16, "0") for w in words
            ]
        step = -1 if self.low_first else 1
        text = "".join(word[::step] for word in words)
        text += "0" * (-len(text) % 8)
        data = bytes(int(text[at : at + 8][::step], 2) for at in range(0, len(text), 8))
        data = self.header + data + self.between
        return data + CHECKSUMS[self.checksum](data, codes, self.bits) + self.trailer

    def film(self, frames=20):
        """A fade to white, and then a soft light that drifts across the zones."""
        full = (1 << self.bits) - 1
        pictures = [[round(full * (step / 5) ** 2.2)] * self.channels for step in range(6)]
        for time in range(frames - 6):
            waves = (math.sin(zone / 5 + time / 23) for zone in range(self.channels))
            pictures.append([round(full * (0.5 + 0.45 * wave)) for wave in waves])
        return pictures

    def capture(self, frames):
        """Of these frames: each a list of codes, or a list of transfers' bytes."""
        waves = Waves(sck=self.mode >> 1, mosi=0, cs0=1, vsync=0)
        options = dict(hz=self.bus_hz, mode=self.mode, lsb_first=self.lsb_first)
        period_ns = 1e9 / self.hz
        ns = 2.3 * period_ns
        for data, pause_ms in self.start:
            ns = waves.send(ns, data, **options) + pause_ms * 1e6 + 20_000
        first = math.ceil(ns / period_ns)
        for number in range(1, first + len(frames) + 1):
            waves.pulse("vsync", number * period_ns)
        for number, frame in enumerate(frames, first):
            ns = number * period_ns + self.delay_us * 1000
            for data in frame if isinstance(frame[0], bytes) else [self.frame(frame)]:
                ns = waves.send(ns, data, **options) + 10_000
        return waves
