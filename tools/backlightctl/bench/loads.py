"""What a board is made to do while its frames are watched."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from backlightctl.bench import timeline
from backlightctl.bench.subjects import Subject
from backlightctl.bench.timeline import Record
from backlightctl.errors import ToolError
from backlightctl.sim.emulator.port import Port

_STEP_MS = 0.025
_STATUS = b"status json\r"


@dataclass(frozen=True)
class Streamed:
    """By each frame's number."""

    delivered_ns: dict[int, int]  # its last byte
    shown_ns: dict[int, int]  # its first burst, if it had one


def _next_frame(subject: Subject, rng: random.Random) -> bytes:
    """Its number is in its first zones, and backwards in its last."""
    subject.sent += 1
    tag = timeline.tag(subject.sent)
    levels = [rng.randrange(65536) for _ in range(subject.zones - 2 * len(tag))]
    return subject.encode(tag + levels + tag[::-1])


@contextmanager
def sending(subject: Subject, port: Port, hz: float) -> Iterator[None]:
    """Offer new frames at `hz` in the background, with at most two waiting."""
    clock, rng = subject.emulator.clock, random.Random(subject.sent)

    def offer() -> None:
        if port.unsent <= len(frame):
            port.write(_next_frame(subject, rng))
        alarm.schedule(round(1e9 / hz))

    frame = subject.encode([0] * subject.zones)
    alarm = clock.call_at(clock.now, offer)
    try:
        yield
    finally:
        alarm.cancel()
        subject.emulator.run(20)


def answer_ms(subject: Subject, line: str = "status json") -> float:
    """From typing a command until its reply has ended."""
    since_ns = subject.now
    _command(subject, line)
    return (subject.now - since_ns) / 1e6


def fault_ms(subject: Subject) -> float:
    """From the last chip's flagging an open string until the PC has the event."""
    panel, chip = subject.emulator.panel, subject.board["count"] - 1
    subject.expect("! fault open", lambda: panel.inject("open", chip, 0))
    assert panel.flagged_ns is not None
    took_ms = (subject.now - panel.flagged_ns) / 1e6
    panel.repair("open", chip, 0)
    _command(subject, "clear")
    return took_ms


def stream(subject: Subject, port: Port, hz: float, ms: float) -> Streamed:
    """Offer new frames at `hz`, or as fast as the link takes them. Wait for the last to show."""
    emulator, rng = subject.emulator, random.Random(subject.sent)
    begin_ns = due_ns = subject.now
    first = subject.sent + 1
    delivered: dict[int, int] = {}
    while subject.now < begin_ns + ms * 1e6 or port.unsent:
        if not port.unsent and subject.now >= due_ns:
            port.write(_next_frame(subject, rng))
            due_ns += round(1e9 / hz)
        emulator.run(_STEP_MS)
        if not port.unsent and port.delivered_ns is not None:
            delivered.setdefault(subject.sent, port.delivered_ns)

    def shown() -> dict[int, int]:
        bursts = (burst for burst in emulator.panel.bursts if burst.start_ns > begin_ns)
        found = timeline.first_shown(bursts)
        return {
            number: found[number] for number in range(first, subject.sent + 1) if number in found
        }

    deadline_ns = subject.now + 500e6
    while subject.sent not in shown() and subject.now < deadline_ns:
        emulator.run(2)
    return Streamed(delivered, shown())


def warm_up(subject: Subject, port: Port) -> None:
    """Let the first frames load whatever they need."""
    for _ in range(2):
        stream(subject, port, 1, 1)


def still(subject: Subject, ms: float) -> Record:
    since_ns = subject.now
    subject.emulator.run(ms)
    return subject.record(since_ns)


def streaming(subject: Subject, ms: float, hz: float = 120) -> Record:
    warm_up(subject, subject.emulator.usb)
    since_ns = subject.now
    if not stream(subject, subject.emulator.usb, hz, ms).shown_ns:
        raise ToolError("no streamed frame reached the chips")
    return subject.record(since_ns)


def flood(subject: Subject, ms: float) -> Record:
    """Keep four commands waiting."""
    emulator, usb = subject.emulator, subject.emulator.usb
    _command(subject, "status json")
    since_ns, asked = subject.now, 0
    while subject.now < since_ns + ms * 1e6:
        while asked - usb.received.count(b"ok {") < 4:
            usb.write(_STATUS)
            asked += 1
        emulator.run(0.5)
    emulator.run_until(lambda: usb.received.count(b"ok {") == asked, 5000)
    return subject.record(since_ns)


def save(subject: Subject, _ms: float) -> Record:
    """As long as one `save` takes."""
    since_ns = subject.now
    _command(subject, "save")
    return subject.record(since_ns)


def garbage(subject: Subject, ms: float) -> Record:
    subject.evaluate("import probe")
    subject.type("probe.collect_for_ever()", "! collecting")
    record = still(subject, ms)
    subject.serve()
    return record


def _command(subject: Subject, line: str) -> None:
    reply = subject.emulator.command(line, timeout_ms=5000)[-1]
    if not reply.startswith("ok"):
        raise ToolError(f"the board answered {line!r} with {reply!r}")


LOADS: dict[str, Callable[[Subject, float], Record]] = {
    "garbage collection": garbage,
    "streaming": streaming,
    "console flood": flood,
    "save": save,
}
