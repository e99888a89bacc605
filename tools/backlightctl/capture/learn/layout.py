"""Finds what the bytes of a frame mean.

A byte that never changes is fixed. The others are levels, but for a checksum at their end. Of all
the readings that fit, the one that describes the frames in the fewest bits is taken, and it is
certain in what every nearly as good reading shares with it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from backlightctl.capture.learn import checksums, levels
from backlightctl.capture.learn.checksums import Checksum
from backlightctl.capture.learn.levels import FORMATS, Format
from backlightctl.capture.trace import Bits, Ints
from backlightctl.errors import ToolError

REVERSED = np.packbits(
    np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little"), bitorder="big"
)
_SCORED_BYTES = 8000  # of the frames, by which readings are compared
_LEAST_SCORED = 12  # frames
_LEAST_VALUES = 8  # of bytes, to tell their bit order
_SWALLOWED_BITS = 12  # the price of taking a byte that never changes for part of a level
_MEANS = (Checksum("mean8"), Checksum("mean16"), Checksum("mean16", low_first=True))


@dataclass(frozen=True)
class Run:
    """Levels that follow each other in a transfer."""

    transfer: int
    at: int
    count: int


@dataclass(frozen=True)
class Reading:
    lsb_first: bool
    format: Format
    runs: tuple[Run, ...]
    checksum: Checksum | None
    checksum_at: dict[int, int]  # by transfer
    unknown: tuple[tuple[int, int], ...]  # transfer and byte of what changes, and is none of these
    cost: float = 0
    swallowed: int = 0

    @property
    def channels(self) -> int:
        return sum(run.count for run in self.runs)


@dataclass(frozen=True)
class Layout:
    reading: Reading
    rivals: list[Reading]  # nearly as good
    transfers: list[Bits]  # each one's bytes in every frame, in the reading's bit order
    distinct: int  # frames that differ

    def codes(self) -> Ints:
        return _codes(self.transfers, self.reading.runs, self.reading.format)

    def settles(self, aspect: Callable[[Reading], object]) -> bool:
        return all(aspect(rival) == aspect(self.reading) for rival in self.rivals)


@dataclass
class _Transfer:
    rows: Bits  # of the frames that differ from the one before
    varying: list[int]
    counters: list[int]

    @cached_property
    def ever_set(self) -> Bits:
        """Each byte's bits that are 1 in any frame."""
        return np.asarray(np.bitwise_or.reduce(self.rows))


def find(rows: Bits, sizes: list[int]) -> Layout:
    """`rows` has, by frame and select, the bytes of transfers of these sizes."""
    selects = rows.shape[1]
    counters = _counters(rows[:, 0])
    flat = rows.transpose(1, 0, 2).reshape(-1, rows.shape[2])
    changing = np.setdiff1d(np.flatnonzero(np.ptp(rows, axis=0).any(axis=0)), counters)
    if not len(changing):
        raise ToolError(
            "every frame is the same, so levels cannot be told from commands. Capture again while "
            "the picture changes: a fade from black to white, and then a film"
        )
    if selects > 1 and np.setdiff1d(np.flatnonzero(np.ptp(flat, axis=0)), changing).size:
        if (np.ptp(flat[:, : changing[0]], axis=0) > 0).any():
            raise ToolError(
                "each select has a header of its own, and a described board's share one; learn "
                "one at a time, with --wire cs0=NAME --wire cs1=none"
            )
    moved = flat[np.concatenate([[True], (flat[1:, changing] != flat[:-1, changing]).any(axis=1)])]
    bounds = np.cumsum([0, *sizes])
    readings: list[Reading] = []
    for lsb_first in (False, True):
        data = REVERSED[moved] if lsb_first else moved
        transfers = [
            _Transfer(
                data[:, first:past],
                [at - first for at in changing.tolist() if first <= at < past],
                [at - first for at in counters if first <= at < past],
            )
            for first, past in zip(bounds.tolist(), bounds[1:].tolist(), strict=False)
        ]
        _share_varying(transfers)
        readings += _readings(transfers, lsb_first)
    if not readings:
        raise ToolError("the bytes that change fit no way of packing levels of 8 to 16 bits")

    rivals = _near_best(readings)
    if len(np.unique(moved[:, changing])) < _LEAST_VALUES:  # 0x80 only looks dearer than 0x01
        rivals += _near_best([each for each in readings if each.lsb_first != rivals[0].lsb_first])
    if any(each.checksum for each in rivals):  # which noise would not have
        rivals = [each for each in rivals if each.checksum]
    best = min(rivals, key=_unlikeliness)
    data = rows.reshape(-1, rows.shape[2])
    transfers_data = np.split(REVERSED[data] if best.lsb_first else data, bounds[1:-1], axis=1)
    return Layout(best, rivals, transfers_data, len(np.unique(moved[:, changing], axis=0)))


def _near_best(readings: list[Reading]) -> list[Reading]:
    least = min((each.cost for each in readings), default=0)
    return [each for each in readings if each.cost <= 1.03 * least + 24]


def _unlikeliness(reading: Reading) -> tuple[int, ...]:
    return (
        len(reading.unknown),
        reading.swallowed,
        reading.lsb_first,
        reading.format.packing == "packed",
        reading.format.packing == "left",
        FORMATS.index(reading.format),
        round(reading.cost),
    )


def _counters(rows: Bits) -> list[int]:
    """The first byte that changes, if it alone steps on at every frame: a frame's number."""
    steps = np.diff(rows, axis=0)
    counting = np.flatnonzero(np.mean(steps == 1, axis=0) > 0.9).tolist()
    changing = np.flatnonzero(steps.any(axis=0)).tolist()
    return counting if len(rows) >= 8 and len(changing) > 1 and counting == changing[:1] else []


def _share_varying(transfers: list[_Transfer]) -> None:
    """Transfers of one length that carry levels most likely carry them in the same places."""
    for one, other in product(transfers, repeat=2):
        if one.varying and one.rows.shape == other.rows.shape:
            one.varying = sorted({*one.varying, *other.varying})


def _readings(transfers: list[_Transfer], lsb_first: bool) -> Iterator[Reading]:
    active = {index: each for index, each in enumerate(transfers) if each.varying}
    rule = checksums.find(
        [
            (each.rows, min(each.varying + each.counters), each.varying[-1])
            for each in active.values()
        ]
    )
    scored = _sample(sum(len(each.varying) for each in active.values()), len(transfers[0].rows))
    few = [each.rows[scored] for each in transfers]
    counters = tuple((index, at) for index, each in enumerate(transfers) for at in each.counters)

    # What ends the bytes that change: a checksum, nothing, or one or two of unknown meaning.
    endings: list[tuple[Checksum | None, int]] = [rule] if rule else []
    endings += [(mean, tail) for mean in _MEANS for tail in checksums.tails(mean)]
    endings += [(None, 0), (None, 1), (None, 2)]
    for checksum, tail in endings:
        tail_at = {index: each.varying[-1] + 1 - tail for index, each in active.items()}
        spans = {index: _spans(each, tail_at[index]) for index, each in active.items()}
        if not all(spans.values()):
            continue
        unknown = tuple(
            (index, at + n) for index, at in tail_at.items() for n in range(tail) if not checksum
        )
        is_mean = checksum in _MEANS
        trials = [(f, back) for f in FORMATS for back in _steps_back(active, spans, f, is_mean)]
        for form, back in trials:
            runs = _runs(active, spans, tail_at if tail else None, form, back)
            if checksum and is_mean and _hold(active, runs, form):
                runs = _fit_mean(few, runs, form, checksum, tail_at)
            if not _hold(active, runs, form):
                continue
            reading = Reading(
                lsb_first, form, runs, checksum, tail_at if checksum else {}, unknown + counters
            )
            codes = _codes(few, runs, form)
            swallowed = _swallowed(active, reading)
            if is_mean:  # the zones that it has added never change, and cost nothing
                codes = codes[:, np.ptp(codes, axis=0) >= min(1, np.ptp(codes, axis=0).max())]
            price = levels.cost(codes, form.bits) + _SWALLOWED_BITS * swallowed
            price += sum(levels.cost(few[t][:, at, None].astype(np.int64), 8) for t, at in unknown)
            yield replace(reading, cost=price, swallowed=swallowed)


def _sample(row_bytes: int, rows: int) -> Ints:
    """Short stretches from all over the capture."""
    most = max(_LEAST_SCORED, _SCORED_BYTES // row_bytes)
    if rows <= most:
        return np.arange(rows)
    return (np.linspace(0, rows - 4, most // 4).astype(np.int64)[:, None] + np.arange(4)).ravel()


def _spans(transfer: _Transfer, end: int) -> list[tuple[int, int]]:
    """The stretches of levels: one, unless fixed bytes part them at even distances."""
    varying = [at for at in transfer.varying if at < end]
    if not varying:
        return []
    spans = [[varying[0], varying[0] + 1]]
    for at in varying[1:]:
        if transfer.rows[0, spans[-1][1] : at].any():
            spans.append([at, at])
        spans[-1][1] = at + 1
    firsts, pasts = np.array(spans).T
    if len(set(pasts - firsts)) == 1 and len(set(np.diff(firsts))) == 1:
        return [(first, past) for first, past in spans]
    return [(varying[0], varying[-1] + 1)]


def _steps_back(
    active: dict[int, _Transfer], spans: dict[int, list[tuple[int, int]]], form: Format, far: bool
) -> list[int]:
    """How far before the first byte that changes the levels might begin.

    A level's first byte may never change. Zones that stayed dark show only in a mean.
    """
    steps = {0, 1} if form.width > 8 else {0}
    if far or form.width % 8:
        index = next(iter(active))
        header = active[index].rows[0, : spans[index][0][0]].tobytes()
        zeros = len(header) - len(header.rstrip(b"\0"))
        steps |= {*range(min(zeros, 6) + 1)} if form.width % 8 else set()
        steps |= {zeros, max(0, zeros - 1)} if far else set()
    return sorted(steps)


def _runs(
    active: dict[int, _Transfer],
    spans: dict[int, list[tuple[int, int]]],
    ends: dict[int, int] | None,
    form: Format,
    back: int,
) -> tuple[Run, ...]:
    """The fewest levels that cover each span; nothing if they would not fit."""
    runs = []
    for index, transfer in active.items():
        free = 0
        for first, past in spans[index]:
            at = first - back
            count = 8 * (past - at) // form.width
            if not count or form.size(count) < past - at:
                count += 1
            elif form.width % 8 and not form.holds(transfer.ever_set[at:], count):
                count += 1  # its last bits begin another level
            if at < free or any(at <= each for each in transfer.counters):
                return ()
            free = at + form.size(count)
            runs.append(Run(index, at, count))
        if free > (ends[index] if ends else transfer.rows.shape[1]):
            return ()
    return tuple(runs)


def _fit_mean(
    rows: list[Bits], runs: tuple[Run, ...], form: Format, mean: Checksum, mean_at: dict[int, int]
) -> tuple[Run, ...]:
    """The runs, lengthened by zones that never changed until they have this mean; or nothing."""
    fitted = []
    for index, at in mean_at.items():
        *others, last = [run for run in runs if run.transfer == index]
        data = rows[index]
        if at + mean.size > data.shape[1]:
            return ()
        if form.width == 8 * mean.size and checksums.is_a_level(rows[index], at, mean.size):
            return ()
        longest = replace(last, count=8 * (at - last.at) // form.width)
        words = _codes(rows, (*others, longest), form)
        means = words.cumsum(axis=1) // np.arange(1, words.shape[1] + 1)
        means >>= (form.bits - 8) * (mean.size == 1)
        earlier = sum(run.count for run in others)
        agreement = np.mean(means == mean.sent(data, at)[:, None], axis=0)[
            earlier + last.count - 1 :
        ]
        if not len(agreement) or agreement.max() < checksums.AGREEMENT:
            return ()
        count = last.count + int(agreement.argmax())
        fitted += [*others, replace(last, count=count)]
    return tuple(fitted)


def _hold(active: dict[int, _Transfer], runs: tuple[Run, ...], form: Format) -> bool:
    """Whether there are runs, and no spare bit in them is ever set."""
    return bool(runs) and all(
        form.holds(active[run.transfer].ever_set[run.at :], run.count) for run in runs
    )


def _codes(rows: list[Bits], runs: tuple[Run, ...], form: Format) -> Ints:
    return np.hstack([form.read(rows[run.transfer][:, run.at :], run.count) for run in runs])


def _swallowed(active: dict[int, _Transfer], reading: Reading) -> int:
    """Bytes at the ends of the runs that never change, and are not zero."""
    count = 0
    for run in reading.runs:
        transfer = active[run.transfer]
        places = range(run.at, run.at + reading.format.size(run.count))
        inside = [at for at in transfer.varying if at in places]
        row = transfer.rows[0]
        count += sum(bool(row[at]) for at in places if not inside[0] <= at <= inside[-1])
    return count
