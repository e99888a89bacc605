"""Where MicroPython's esp32 port differs from the rp2 port."""

import json

import pytest

from backlightctl.sim.stubs.limits import MCUS
from helpers import port_rig
from helpers.port_rig import frames

both = pytest.mark.parametrize("setup", ["esp32-soft", "esp32s3-soft"])


@both
def test_register_traffic_does_not_leave_the_next_vsync_waiting_in_the_queue(lit, setup):
    running = lit(setup)
    port, since_ns = running.bl.supervisor.port, running.sim.clock.now
    running.bl.supervisor.scheduler.live(port.nothing for _ in range(60))
    running.frames(60)
    delays = [frame.delay_ns for frame in frames(running.sim.bench, since_ns)]
    assert max(delays) - min(delays) < 50_000
    running.check()


@both
def test_the_end_of_traffic_is_told_with_the_bus_free(lit, setup):
    """A task may go dark there and then, which needs the bus at once."""
    running = lit(setup)
    running.bl.supervisor.scheduler.stop()
    running.frames(2)
    port, seen = running.bl.supervisor.port, []

    def on_done(_):
        port.on_done = bool
        port.stream(False)
        port.flush(port.nothing)
        seen.append(port.finished())

    port.on_done = on_done
    port.submit(port.nothing)
    running.frames(2)
    assert seen == [True] and port.error is None
    running.check()


@both
def test_a_timer_started_for_every_frame_does_not_stop_the_watchdogs_feeder(simulate, setup):
    sim = simulate(port_rig.board(setup, {"drive.td0_us": 4000, "watchdog.ms": 2000}))
    sim.boot()
    sim.run(4500)  # 256 frames, and the watchdog's time
    assert sim.resets == [] and sim.errors == []


@both
def test_boot_takes_no_enable_pin_from_the_flash_or_the_repl(simulate, setup):
    """That would leave no console to mend the board file from, after every reset."""
    sim = simulate(port_rig.board(setup))
    name = port_rig.SETUPS[setup]["mcu"]
    run, free = sim.load("backlight.boot").run, sim.load("backlight.board.pins")._FREE[name]
    for gpio in sorted(MCUS[name].pins - MCUS[name].input_only):
        sim.files["other.json"] = json.dumps({"pins": {"en": gpio}}).encode()
        sim.bench.gpio[gpio].set_pull(1)
        run("other.json")  # the stub refuses the flash's pins and the REPL's
        if any(low <= gpio <= high for low, high in free):
            assert sim.bench.gpio[gpio].level == 0, gpio
