"""Both ports on real MicroPython, booted from the built files and watched at the pins."""

import pytest

import port_rig
import rig
from backlightctl.sim.emulator import Emulator
from port_rig import check_iw, frames, record

CYCLES = 20

MAIN = b"""
import backlight, gc, time
bl = backlight.open()

def show(level):
    bl.fill(level)
    bl.show()

def churn(count):
    for step in range(count):
        show(step + 1 << 8)
        time.sleep_us(130)

def counters():
    time.sleep_ms(11)
    timing = bl.timing()
    print(timing["skipped"], timing["late"], timing["noise"], len(bl.fault_log()))

show(0x8000)
print("! ready", bl.state)
"""

# What `backlight.open()` does after the board check, which takes no hardware and most of the time
REOPEN = "bl = type(bl)(bl.board, {}, bl.config, bl.plan); bl.wait(); show(0x8000)"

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


def booted(board):
    emulator = Emulator(board, files={"main.py": MAIN})
    emulator.boot()
    assert emulator.events[-1] == "! ready running"
    emulator.run(20)
    return emulator


def during(emulator, code):
    """The frames while this code ran."""
    since_ns = emulator.clock.now
    emulator.repl(code)
    return frames(emulator.bench, since_ns)


def counters(emulator):
    """Frames skipped and late, noise pulses, and faults."""
    return [int(each) for each in emulator.repl("counters()").split()]


@pytest.fixture(scope="module", params=[("iw7023", 288), ("iw7032", 350)], ids=lambda p: p[0])
def eight(request):
    chip, clocks = request.param
    board = rig.board(f"pico-{chip}-x8")
    assert (board["count"], board["vsync"]["hz"], board["drive"]["td0_us"]) == (8, 480, 300)
    return booted(board), clocks


def check_eight(emulator, clocks, found):
    for frame in found:
        check_iw(frame, 8, clocks, 300)
        assert frame.length_ns <= 1.05 * (8 * clocks * 62.5 + 7 * 250)  # §13.3
        assert len(set(frame.codes)) == 1
    delays = [frame.delay_ns for frame in found]
    assert max(delays) - min(delays) <= 50
    assert emulator.panel.violations == []
    assert counters(emulator) == [0, 0, 0, 0]


def test_eight_chips_at_480_hz_get_every_frame_whole_and_on_time(eight):
    emulator, clocks = eight
    found = during(emulator, "churn(60); gc.collect(); churn(60)")
    assert len({frame.codes[0] for frame in found}) >= 20
    check_eight(emulator, clocks, found)


def test_save_at_480_hz_misses_no_frame(eight):
    emulator, clocks = eight
    flash = emulator.chip.mcu.flash
    before = bytes(flash[:0x200000])
    found = during(emulator, "bl.save(); bl.save()")
    assert bytes(flash[:0x200000]) != before and len(found) > 20
    check_eight(emulator, clocks, found)


def test_one_ctrl_c_stops_a_program_that_keeps_callbacks_waiting(eight):
    """USB is served just before the waiting callback, so that is where the Ctrl-C lands."""
    emulator, clocks = eight
    emulator.repl("keep = [[n] for n in range(1800)]")
    since_ns = emulator.clock.now
    emulator.usb.write(b"while True: gc.collect()\r\r")
    emulator.run(60)
    emulator.usb.read()
    emulator.usb.write(b"\x03")
    emulator.run_until(lambda: emulator.usb.received.endswith(b">>> "), 150)
    assert emulator.usb.read().count(b"KeyboardInterrupt") == 1
    check_eight(emulator, clocks, frames(emulator.bench, since_ns))


@pytest.fixture(scope="module")
def slow():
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


def test_cycles_of_open_and_close_leak_nothing(slow):
    emulator, _ = slow
    first, used, free = waveform(*slow), emulator.resources(), []
    assert len(first) > 2 * 288
    for _ in range(CYCLES):
        emulator.repl("bl.close()")
        assert emulator.resources() == ([], []) and emulator.panel.dark()
        emulator.repl(REOPEN)
        assert waveform(*slow) == first
        assert emulator.resources().state_machines == used.state_machines
        free.append(free_heap(emulator))
    assert max(free[-5:]) >= min(free[1:6]) - 64
    emulator.repl("bl.close()")
    assert emulator.repl(TAKE_EVERYTHING).strip() == "12"
    emulator.repl("bl = backlight.open(); show(0x8000)")
    assert waveform(*slow) == first and emulator.panel.violations == []


def test_soft_resets_in_mid_burst_leak_nothing(slow):
    emulator, _ = slow
    first, used, free = waveform(*slow), emulator.resources(), []
    select = emulator.bench.nets["cs0"]
    for _ in range(CYCLES):
        emulator.interrupt()
        last_ns = emulator.bench.vsync_ns[-1]
        emulator.run_until(lambda t=last_ns: emulator.bench.vsync_ns[-1] > t and not select.level)
        emulator.usb.write(b"\x04")
        emulator.run_until(lambda: not emulator.resources().state_machines)
        assert select.level == 0 and emulator.clock.now - emulator.bench.vsync_ns[-1] < 2.6e6
        emulator.run_until(emulator.panel.dark)
        emulator.boot()
        assert waveform(*slow) == first
        assert emulator.resources().state_machines == used.state_machines
        free.append(free_heap(emulator))
    assert max(free[-5:]) >= min(free[:5]) - 64
    emulator.repl("bl.close()")
    assert emulator.repl(TAKE_EVERYTHING).strip() == "12"
    assert emulator.panel.violations == []


@pytest.fixture(scope="module", params=["hard", "soft"])
def spi(request):
    """The hard one's td0 is long enough to need the timer."""
    td0_us = 2000 if request.param == "hard" else 300
    board = port_rig.board(f"rp2040-{request.param}", {"drive.td0_us": td0_us})
    emulator = booted(board)
    emulator.run(100)  # supervision's first look at each chip
    return emulator, request.param, td0_us


def test_the_spi_port_sends_whole_frames_within_its_plan(spi):
    emulator, _, td0_us = spi
    found = during(emulator, "churn(150)")
    assert len({frame.codes[0] for frame in found}) >= 6
    burst_us = int(emulator.repl("print(bl.timing()['burst_us'])"))
    for frame in found:
        check_iw(frame, 2, 288, td0_us)
        assert len(set(frame.codes)) == 1
        assert 500 * burst_us < frame.length_ns < 1000 * burst_us
    assert emulator.panel.violations == []


def test_the_spi_port_allocates_nothing(spi):
    code = "def f():\n a = gc.mem_alloc(); time.sleep_ms(80); print(gc.mem_alloc() - a)\nf()"
    assert spi[0].repl(code).strip() == "0"


def test_garbage_collection_costs_only_soft_interrupts_frames_and_they_are_counted(spi):
    emulator, kind, td0_us = spi
    emulator.repl("keep = [[n] for n in range(1800)]")
    emulator.run(30)
    skipped = counters(emulator)[0]
    found = during(emulator, "for _ in range(3): gc.collect(); time.sleep_ms(27)")
    for frame in found:
        if frame.bursts:
            check_iw(frame, 2, 288, td0_us)
    missing = sum(not frame.bursts for frame in found)
    assert (missing > 0) == (kind == "soft")
    after = counters(emulator)
    assert (after[0] - skipped, after[1], after[3]) == (missing, 0, 0)
    assert emulator.panel.violations == []
