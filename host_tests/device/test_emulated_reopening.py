"""Cycles of open and close on real MicroPython."""

from helpers.cycle_rig import (
    CYCLES,
    TAKE_EVERYTHING,
    check_no_leak,
    free_heap,
    slow_board,
    waveform,
)


def test_cycles_of_open_and_close_leak_nothing():
    slow = emulator, _ = slow_board()
    first, used, free = waveform(*slow), emulator.resources(), []
    assert len(first) > 2 * 288
    for _ in range(CYCLES):
        emulator.repl("bl.close()")
        assert emulator.resources() == ([], []) and emulator.panel.dark()
        emulator.repl("bl = backlight.open(); show(0x8000)")
        assert waveform(*slow) == first
        assert emulator.resources().state_machines == used.state_machines
        free.append(free_heap(emulator))
    check_no_leak(free)
    emulator.repl("bl.close()")
    assert emulator.repl(TAKE_EVERYTHING).strip() == "12"
    emulator.repl("bl = backlight.open(); show(0x8000)")
    assert waveform(*slow) == first and emulator.panel.violations == []
