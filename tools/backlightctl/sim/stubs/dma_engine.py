"""The DMA block (RP2040 datasheet §2.5, RP2350 datasheet §12.6). Transfers take no time."""

from collections.abc import Callable
from functools import lru_cache, partial

from backlightctl.sim.registers import apply_alias
from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.memory import RAM_END, Bus

BASE = 0x5000_0000
CHANNEL_SIZE = 0x40

# The fields of CTRL: width, lowest bit on the RP2040, lowest bit on the RP2350.
FIELDS = {
    "enable": (1, 0, 0),
    "high_pri": (1, 1, 1),
    "size": (2, 2, 2),
    "inc_read": (1, 4, 4),
    "inc_write": (1, 5, 6),
    "ring_size": (4, 6, 8),
    "ring_sel": (1, 10, 12),
    "chain_to": (4, 11, 13),
    "treq_sel": (6, 15, 17),
    "irq_quiet": (1, 21, 23),
    "bswap": (1, 22, 24),
    "sniff_en": (1, 23, 25),
    "busy": (1, 24, 26),
    "write_err": (1, 29, 29),
    "read_err": (1, 30, 30),
    "ahb_err": (1, 31, 31),
}
UNPACED = 0x3F

_READ, _WRITE, _COUNT, _CTRL = range(4)
# A channel's registers come four times over, and the last of each four starts it.
_ALIASES = (
    *(_READ, _WRITE, _COUNT, _CTRL),
    *(_CTRL, _READ, _WRITE, _COUNT),
    *(_CTRL, _COUNT, _READ, _WRITE),
    *(_CTRL, _WRITE, _COUNT, _READ),
)
_MOST_BURSTS = 100_000  # in one instant; more is taken for an unpaced endless chain


def field(name: str, rp2350: bool) -> tuple[int, int]:
    """Its mask and its shift."""
    return (1 << FIELDS[name][0]) - 1, FIELDS[name][1 + rp2350]


class _Control:
    """A value of CTRL, worked out once."""

    def __init__(self, value: int, rp2350: bool) -> None:
        if rp2350 and value & 0xA0:
            raise SimulatorError("DMA with falling addresses is not simulated: use pack_ctrl")
        places = {name: field(name, rp2350) for name in FIELDS}
        has = {name: value >> shift & mask for name, (mask, shift) in places.items()}
        self.busy_bit = 1 << places["busy"][1]
        self.value = value & self.busy_bit - 1
        self.enabled, self.quiet, self.swaps = has["enable"], has["irq_quiet"], has["bswap"]
        self.chain_to, self.dreq, self.size = has["chain_to"], has["treq_sel"], 1 << has["size"]
        self.read_step, self.write_step = self.size * has["inc_read"], self.size * has["inc_write"]
        ring = (1 << has["ring_size"]) - 1 or -1
        self.read_ring, self.write_ring = (-1, ring) if has["ring_sel"] else (ring, -1)


_control = lru_cache(maxsize=256)(_Control)


class Channel:
    def __init__(self, engine: "DmaEngine", index: int) -> None:
        self.index = index
        self.busy = False
        self.on_interrupt: Callable[[], None] | None = None
        self.control = _control(index << field("chain_to", engine.rp2350)[1], engine.rp2350)
        self.ready: Callable[[], object] = _always
        self._engine = engine
        self._read = self._write = self._count = self._reload = 0

    def read(self, offset: int) -> int:
        ctrl = self.control.value | self.control.busy_bit * self.busy
        return (self._read, self._write, self._count, ctrl)[_ALIASES[offset >> 2]]

    def write(self, offset: int, value: int) -> None:
        register, engine = _ALIASES[offset >> 2], self._engine
        if register == _READ:
            self._read = value
        elif register == _WRITE:
            self._write = value
        elif register == _COUNT:
            if engine.rp2350 and value >> 28:
                raise SimulatorError("the RP2350's DMA count modes are not simulated")
            self._reload = value
        else:
            self.control = _control(value, engine.rp2350)
            if self.busy:
                self._pace()
        if offset & 12 == 12:
            if value:
                self.start()
            elif self.control.quiet and self.on_interrupt:  # a null trigger (§2.5.2.3)
                self.on_interrupt()

    def start(self) -> None:
        if self.control.enabled and not self.busy:
            if self._engine.rp2350 and not self._reload and self.control.chain_to != self.index:
                raise SimulatorError("a DMA transfer of no length may not chain (RP2350-E8)")
            self.busy, self._count = True, self._reload
            self._engine.active.append(self)
            self._pace()

    def abort(self) -> None:
        if self.busy:
            control = self.control
            if self._engine.rp2350 and control.enabled and control.chain_to != self.index:
                raise SimulatorError("aborting an enabled DMA channel may chain (RP2350-E5)")
            self.busy = False
            self._engine.active.remove(self)

    def move(self) -> None:
        """Transfer for as long as it is asked to."""
        bus = self._engine.bus
        while self._count:
            control, source, target = self.control, self._read, self._write
            if control.read_step:
                self._read = source ^ (source ^ source + control.read_step) & control.read_ring
            if control.write_step:
                self._write = target ^ (target ^ target + control.write_step) & control.write_ring
            self._count -= 1
            size = control.size
            value = bus.read_word(source) if size == 4 else bus.read(source, size)
            if control.swaps:
                value = int.from_bytes(value.to_bytes(size, "little"), "big")
            if size != 4:
                bus.write(target, value, size)
            elif target >= RAM_END:
                bus.writers[target](value)
            else:
                bus.write_word(target, value)
            if not self.busy or (self._count and not self.ready()):
                return
        self.busy = False
        self._engine.active.remove(self)
        if self.on_interrupt and not self.control.quiet:
            self.on_interrupt()
        if self.index != self.control.chain_to < len(self._engine.channels):
            self._engine.channels[self.control.chain_to].start()

    def _pace(self) -> None:
        engine, dreq = self._engine, self.control.dreq
        if not self.control.enabled:
            self.ready = _never
        elif dreq not in engine.pacers:
            raise SimulatorError(f"DREQ {dreq} is not simulated: only those of the PIO are")
        else:
            self.ready = engine.pacers[dreq] if self._count else _always
            engine.request()


def _always() -> bool:
    return True


def _never() -> bool:
    return False


class DmaEngine:
    def __init__(self, bus: Bus, rp2350: bool) -> None:
        self.bus = bus
        self.rp2350 = rp2350
        self.channels = [Channel(self, index) for index in range(16 if rp2350 else 12)]
        self.active: list[Channel] = []  # the busy ones, oldest first
        self.pacers: dict[int, Callable[[], object]] = {UNPACED: _always}  # by DREQ
        self.on_request: Callable[[], None] | None = None
        self._moving = False
        self._trigger, self._abort = (0x450, 0x464) if rp2350 else (0x430, 0x444)
        bus.map(BASE, self._read, self._write)

    def add_short_cuts(self, channel: Channel) -> None:
        """To its registers, which control blocks write all the time."""
        for offset in range(0, CHANNEL_SIZE, 4):
            address = BASE + CHANNEL_SIZE * channel.index + offset
            self.bus.writers[address] = partial(channel.write, offset)

    def request(self) -> None:
        """A DREQ may have risen: make every transfer that can be made now."""
        if self._moving:
            return
        if self.on_request:
            self.on_request()
        self._moving = True
        try:
            for _ in range(_MOST_BURSTS):
                for channel in self.active:
                    if channel.ready():
                        channel.move()
                        break
                else:
                    return
        finally:
            self._moving = False
        raise SimulatorError("DMA channels trigger each other without end, and nothing paces them")

    def stop(self) -> None:
        for channel in self.channels:
            channel.on_interrupt = None
            channel.write(0x10, 0)
            channel.abort()

    def _channel(self, offset: int) -> Channel:
        if offset // CHANNEL_SIZE >= len(self.channels):
            raise SimulatorError(f"DMA register {offset:#x} is not simulated")
        return self.channels[offset // CHANNEL_SIZE]

    def _read(self, offset: int) -> int:
        return 0 if offset == self._abort else self._channel(offset).read(offset % CHANNEL_SIZE)

    def _write(self, offset: int, value: int, alias: int) -> None:
        if offset in (self._trigger, self._abort):
            for channel in self.channels:
                if value >> channel.index & 1:
                    (channel.abort if offset == self._abort else channel.start)()
        else:
            value = apply_alias(self._read(offset), value, alias)
            self._channel(offset).write(offset % CHANNEL_SIZE, value)
