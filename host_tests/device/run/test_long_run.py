"""`ticks_us` wraps after 2 ** 30 µs, which is 17.9 minutes."""

import os

import pytest

WRAP_US = 1 << 30


def test_counters_and_supervision_pass_the_wrap(running, name):
    rig = running(name, ticks_start_us=WRAP_US - 600_000).light()
    sent, edges = rig.bl.timing()["sent"], len(rig.sim.bench.vsync_ns)
    assert rig.sim.clock.now < 550e6
    rig.sim.run(700 - rig.sim.clock.now / 1e6)
    timing = rig.bl.timing()
    assert timing["sent"] - sent == pytest.approx(len(rig.sim.bench.vsync_ns) - edges, abs=2)
    assert (timing["late"], timing["skipped"], timing["noise"]) == (0, 0, 0)
    assert timing["vsync_hz"] == pytest.approx(timing["expected_hz"], rel=0.005)
    assert rig.bl.fault_log() == [] and rig.shows(0x8000)
    rig.panel.inject("open", 0, 1)
    rig.until(lambda: rig.kinds() == {"open"}, 150)
    rig.check()


@pytest.mark.skipif(not os.environ.get("SOAK"), reason="takes minutes: run `make soak`")
@pytest.mark.parametrize("family", ["pico", "esp32"])
def test_19_minutes_from_reset(running, family):
    rig = running(f"{family}-iw7023").light()
    sent = rig.bl.timing()["sent"]
    rig.sim.run(19 * 60_000)
    timing = rig.bl.timing()
    assert timing["sent"] - sent == pytest.approx(19 * 60 * 120, abs=2)
    assert (timing["late"], timing["skipped"], timing["noise"]) == (0, 0, 0)
    assert rig.bl.fault_log() == [] and rig.shows(0x8000)
    rig.check()
