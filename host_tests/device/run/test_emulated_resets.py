"""Cycles of soft resets on real MicroPython."""

from helpers.cycle_rig import (
    CYCLES,
    TAKE_EVERYTHING,
    check_no_leak,
    free_heap,
    slow_board,
    waveform,
)


def test_soft_resets_in_mid_burst_leak_nothing():
    slow = emulator, _ = slow_board()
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
    check_no_leak(free)
    emulator.repl("bl.close()")
    assert emulator.repl(TAKE_EVERYTHING).strip() == "12"
    assert emulator.panel.violations == []
