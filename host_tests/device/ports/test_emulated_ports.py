"""Both ports on real MicroPython, booted from the built files and watched at the pins."""

import pytest

from helpers import port_rig, rig
from helpers.emulator_rig import booted
from helpers.port_rig import check_iw, frames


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
    skipped, late, _noise, faults = counters(emulator)  # a flash write can count as noise
    assert (skipped, late, faults) == (0, 0, 0)


def test_eight_chips_at_480_hz_get_every_frame_whole_and_on_time(eight):
    emulator, clocks = eight
    found = during(emulator, "churn(60); gc.collect(); churn(60)")
    assert len({frame.codes[0] for frame in found}) >= 20 and counters(emulator)[2] == 0
    check_eight(emulator, clocks, found)


def test_save_at_480_hz_misses_no_frame(eight):
    emulator, clocks = eight
    flash = emulator.chip.mcu.flash
    before = bytes(flash[:0x200000])
    found = during(emulator, "bl.save(); bl.save()")
    assert bytes(flash[:0x200000]) != before and len(found) > 20
    check_eight(emulator, clocks, found)


def test_a_program_that_keeps_writing_flash_is_no_fault_of_vsync(eight):
    emulator, clocks = eight
    code = "for _ in range(3):\n with open('log', 'ab') as f: f.write(bytes(9000))"
    check_eight(emulator, clocks, during(emulator, code))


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
    emulator.repl("gc.collect(); spin(30)")  # so that no collection is due meanwhile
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


@pytest.mark.parametrize("rest", ["spin(27)", "time.sleep_ms(27)"])  # asleep, a backlog lingers
def test_garbage_collection_costs_only_soft_interrupts_frames_and_they_are_counted(spi, rest):
    emulator, kind, td0_us = spi
    emulator.repl("keep = [[n] for n in range(1800)]")
    emulator.run(30)
    skipped = counters(emulator)[0]
    found = during(emulator, f"for _ in range(3): gc.collect(); {rest}\nspin(40)")
    for frame in found:
        if frame.bursts:
            check_iw(frame, 2, 288, td0_us)
    missing = sum(not frame.bursts for frame in found)
    assert (missing > 0) == (kind == "soft")
    after = counters(emulator)
    assert (after[0] - skipped, after[1], after[3]) == (missing, 0, 0)
    assert emulator.panel.violations == []


def test_a_closed_dma_channel_is_the_fault_port_and_the_retry_shows_the_picture():
    emulator = booted(port_rig.board("rp2040-pio", {"faults.retry_ms": 10}))
    emulator.repl("bl.supervisor.port.channels[1].close()")
    emulator.run_until(emulator.panel.dark, 100)
    emulator.run_until(lambda: {each.code for each in emulator.panel.outputs()} == {0x800}, 1500)
    emulator.run_until(lambda: not emulator.panel.dark(), 1500)
    shown = emulator.repl("print(bl.state, *[each['kind'] for each in bl.fault_log()])")
    assert shown.split() == ["running", "port", "port"]
