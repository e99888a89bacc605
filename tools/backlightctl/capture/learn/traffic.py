"""Sorts a capture's transfers into start-up, frames and the rest."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backlightctl.capture import pace
from backlightctl.capture.spi import Bus, usual_pause
from backlightctl.capture.trace import Bits, Ints
from backlightctl.errors import ToolError

LEAST_FRAMES = 4
MOST_TRANSFERS = 128  # in a frame, as a described board takes them
MOST_BYTES = 4096


@dataclass(frozen=True)
class Traffic:
    bus: Bus
    transfers: NDArray[np.void]  # the whole ones
    frames: Ints  # for each frame, the numbers of its transfers: select 0's, then select 1's...
    selects: int
    sizes: list[int]  # in bytes, of one select's transfers in a frame
    rows: Bits  # by frame and select, those transfers' bytes end to end, read highest bit first

    def data(self, number: int) -> bytes:
        return np.packbits(self.bus.bits(self.transfers[number])).tobytes()

    def others(self) -> tuple[Ints, Ints, Ints]:
        """The transfers that come before the frames, among them, and after them."""
        rest = np.setdiff1d(np.arange(len(self.transfers)), self.frames)
        before, after = rest < self.frames.min(), rest > self.frames.max()
        return rest[before], rest[~before & ~after], rest[after]

    def pace(self) -> pace.Pace:
        vsync = self.bus.roles.wires.get("vsync")
        starts = self.transfers["start_ns"][self.frames].min(axis=1)
        ends = self.transfers["end_ns"][self.frames].max(axis=1)
        return pace.measure(starts, ends, vsync, pace.leading_level(vsync) if vsync else 1)


def sort(bus: Bus) -> Traffic:
    transfers = bus.whole()
    kinds = (transfers["bits"] * 8 + transfers["select"]).tolist()
    groups = _periods(bus, transfers)
    shapes = Counter(tuple(kinds[first:past]) for first, past in groups)
    # A long start-up polls in many periods, but moves few bits.
    shape = max(
        (each for each in shapes if shapes[each] >= LEAST_FRAMES - 1),
        key=lambda each: shapes[each] * sum(each),
        default=(),
    )
    firsts = [at for first, past in groups for at in _find(shape, kinds, first, past)]
    if len(firsts) < LEAST_FRAMES:
        raise ToolError(
            f"no transfers repeat as frames do: of the capture's {len(transfers)}, no group of the "
            f"same lengths comes {LEAST_FRAMES} times. Capture a second of a lit, moving picture"
        )
    selects = np.array(shape) % 8
    bits = [
        [kind // 8 for kind in shape if kind % 8 == select] for select in range(max(selects) + 1)
    ]
    if any(each != bits[0] for each in bits):
        raise ToolError(
            "the selects do not all get transfers of the same lengths, as a described board's "
            "must; learn one at a time, with --wire cs0=NAME --wire cs1=none"
        )
    if odd := [count for count in bits[0] if count % 8]:
        raise ToolError(
            f"a frame has a transfer of {odd[0]} bits, and a described board takes whole bytes. "
            "Check the wires' roles and the sample rate, or try `backlightctl decode --chip`"
        )
    if len(shape) > MOST_TRANSFERS or sum(bits[0]) > 8 * MOST_BYTES:
        raise ToolError(
            f"a frame has {len(shape)} transfers and {sum(bits[0]) // 8} bytes a select; a "
            f"described board takes {MOST_TRANSFERS} and {MOST_BYTES}"
        )
    frames = np.array(firsts)[:, None] + np.argsort(selects, kind="stable")
    rows = np.array(
        [np.packbits(np.concatenate([bus.bits(each) for each in transfers[f]])) for f in frames]
    ).reshape(len(frames), len(bits), -1)
    sound = _on_the_beat(transfers["start_ns"][firsts]) & ~_strays(rows)
    return Traffic(bus, transfers, frames[sound], len(bits), [n // 8 for n in bits[0]], rows[sound])


def _periods(bus: Bus, transfers: NDArray[np.void]) -> list[tuple[int, int]]:
    """Ranges of transfers, which VSYNC or a long pause parts."""
    gaps = (transfers["start_ns"][1:] - transfers["end_ns"][:-1]).astype(float)
    vsync = bus.roles.wires.get("vsync")
    if vsync and len(vsync.ticks) >= 2 * LEAST_FRAMES:
        edges = vsync.ns(pace.leading_level(vsync))
        pauses = np.flatnonzero(gaps > np.median(np.diff(edges)) / 5) + 1
        cuts = np.concatenate([np.searchsorted(transfers["start_ns"], edges), pauses])
    else:
        cuts = np.flatnonzero(gaps > usual_pause(gaps) / 2) + 1
    bounds = np.unique(np.concatenate([[0], cuts, [len(transfers)]])).tolist()
    return list(zip(bounds, bounds[1:], strict=False))


def _find(shape: tuple[int, ...], kinds: list[int], first: int, past: int) -> list[int]:
    """Where the shape first comes in a period."""
    for at in range(first, past - len(shape) + 1) if shape else ():
        if kinds[at] == shape[0] and tuple(kinds[at : at + len(shape)]) == shape:
            return [at]
    return []


def _on_the_beat(starts_ns: Ints) -> NDArray[np.bool_]:
    """False for writes of a frame's length that come before the frames' rhythm begins or after."""
    periods = np.diff(starts_ns)
    steady = np.flatnonzero(np.abs(periods - np.median(periods)) <= np.median(periods) / 4)
    places = np.arange(len(starts_ns))
    return (places >= steady[0]) & (places <= steady[-1] + 1) if len(steady) else places >= 0


def _strays(rows: Bits) -> NDArray[np.bool_]:
    """The odd frame whose header is not the others': noise, or a command of the same length."""
    strays = np.zeros(len(rows), bool)
    first = rows[:, 0]
    distinct = np.unique(first, axis=0)
    usual = np.array([np.bincount(column).argmax() for column in distinct.T])
    differing = (distinct != usual).sum(axis=0)
    if len(distinct) >= 10 and differing.max() > len(distinct) / 2:
        for column, value in enumerate(usual):
            if differing[column] > max(1, len(distinct) / 50) or value in (0, 255):
                break
            strays |= first[:, column] != value
    return strays
