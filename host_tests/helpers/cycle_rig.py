"""For the tests that start an emulated board over and over, a file each so that they overlap."""

from helpers import port_rig
from helpers.emulator_rig import booted
from helpers.port_rig import check_iw, frames, record

CYCLES = 20

TAKE_EVERYTHING = """
import rp2
def filler():
    for _ in range(16):
        nop()
for block in (0, 1):
    programs = [rp2.asm_pio()(filler) for _ in range(2)]
    for program in programs:
        rp2.PIO(block).add_program(program)
    for program in programs:
        rp2.PIO(block).remove_program(program)
channels = [rp2.DMA() for _ in range(12)]
print(len([channel.close() for channel in channels]))
"""


def slow_board():
    """One chip on a bus so slow that a reset can be aimed into its burst."""
    changes = {"count": 1, "pins.cs": [8], "zones.rows": 2, "drive.bus_hz": 133_000}
    emulator = booted(port_rig.board("rp2040-pio", changes))
    return emulator, record(emulator.bench, "cs0", "sck", "mosi")


def waveform(emulator, edges):
    """The next whole frame's edges, timed from its select."""
    edges.clear()
    since_ns = emulator.clock.now
    emulator.run(26)
    frame = frames(emulator.bench, since_ns)[-1]
    check_iw(frame, 1, 288, 300)
    assert frame.delay_ns < 340_000
    (burst,) = frame.bursts
    start_ns, end_ns = burst.start_ns, burst.end_ns
    return [(at - start_ns, net, level) for at, net, level in edges if start_ns <= at <= end_ns]


def free_heap(emulator):
    return int(emulator.repl("gc.collect(); print(gc.mem_free())"))


def check_no_leak(free):
    """The least leak, a 16-byte block each cycle, takes 96 bytes from every six cycles' best.

    Single readings dip, and the best can step down once, where the collector mistakes a word for
    a pointer.
    """
    early, middle, late = (max(free[start : start + 6]) for start in range(2, CYCLES, 6))
    assert min(early - middle, middle - late) < 48, free
    assert late > early - 4000 and free[-1] > free[2] - 4000, free
