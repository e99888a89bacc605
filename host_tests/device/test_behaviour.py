"""What every chip does alike, on both ports, as seen at the chip models' pins."""

import pytest

from helpers.rig import BITS


@pytest.fixture
def rig(running, name):
    rig = running(name)
    yield rig
    rig.check()


def test_it_starts_dark_and_shows_levels_only_after_show(rig):
    bl = rig.bl
    rig.frames()
    assert bl.state == "running" and rig.panel.dark()
    levels = [(0x1111 + 2731 * zone) % 0xF000 + 0x400 for zone in range(len(bl))]
    levels[0], levels[-1] = 65535, 0
    for zone, level in enumerate(levels):
        bl[divmod(zone, bl.cols)] = level
    rig.frames()
    assert rig.panel.dark()
    bl.show()
    rig.frames()
    assert rig.shows(levels)
    assert list(bl) == levels and bl[1, 0] == levels[bl.cols]
    assert rig.backlight.open() is bl


def test_brightness_on_and_off(rig):
    rig.light(0x8000).bl.brightness = 0.5
    rig.frames()
    assert rig.shows(0x4000)
    rig.bl.off()
    rig.frames()
    assert rig.panel.dark()
    rig.bl.on()
    rig.frames()
    assert rig.shows(0x4000)


def test_every_vsync_gets_one_whole_frame(rig):
    rig.light(0x2000)
    rig.panel.bursts.clear()
    before, edges = rig.bl.timing(), len(rig.sim.bench.vsync_ns)
    for step in range(60):  # out of step with VSYNC, so that changes land all over the frame
        rig.bl.fill(0x2000 + 0x200 * step)
        rig.bl.show()
        rig.sim.run(1.37)
    after, starts = rig.bl.timing(), list(rig.sim.bench.vsync_ns)[edges:]
    for start, end in zip(starts, starts[1:], strict=False):
        bursts = [burst for burst in rig.panel.bursts if start <= burst.start_ns < end]
        assert {burst.chip for burst in bursts} == set(range(rig.panel.count))
        assert len({code for burst in bursts for code in burst.codes}) == 1
    assert abs(after["sent"] - before["sent"] - len(starts)) <= 2
    assert after["late"] == after["skipped"] == 0 and after["margin_us"] > 0
    assert after["vsync_hz"] == pytest.approx(after["expected_hz"], rel=0.01)


def test_the_current_changes_while_lit_and_stops_at_the_limit(rig):
    bl = rig.light().bl
    before = bl.current_ma
    wanted = before - 4 if before > 24 else before - 1
    bl.current_ma = wanted
    rig.frames()
    with pytest.raises(ValueError, match="max_current_ma|the nearest is"):
        bl.current_ma = bl.config["limits.max_current_ma"] + 4
    rig.frames()
    assert rig.shows(0x8000)
    assert bl.current_ma == pytest.approx(wanted, abs=0.7)
    for output in rig.panel.outputs():
        assert output.current_ma == pytest.approx(bl.current_ma, rel=0.01)


def test_scanning_lights_for_its_share_of_the_frame(rig):
    rig.light(65535).bl.mode("scan", 52 if rig.bl.config["chip"].startswith("iw") else 50)
    rig.frames()
    assert rig.bl.status()["mode"] == "scan"
    for output in rig.panel.outputs():
        assert output.duty == pytest.approx(0.5, abs=0.06)
    rig.bl.mode("local")
    rig.frames()
    assert rig.shows(65535) and min(output.duty for output in rig.panel.outputs()) > 0.9


def test_map_gamma_and_power_limit(rig):
    bl = rig.bl
    bl.configure({"zones.flip_x": True})
    bl[0, 0] = 0x8000
    bl.show()
    bl.configure({"zones.gamma": 2})
    rig.frames()
    assert rig.shows([0x4000 * (channel == bl.cols - 1) for channel in range(len(bl))])
    bl.configure({"zones.power_limit_percent": 25})
    rig.light(65535)
    quarter = 1 << BITS[bl.config["chip"]] - 2
    assert set(rig.panel.codes()) <= {quarter - 1, quarter}


def test_every_register_reads_by_name(rig):
    chip = rig.light().bl.chips[-1]
    dump = chip.dump()
    assert list(dump) == chip.names() and all(type(value) is int for value in dump.values())
    with pytest.raises(ValueError, match="has no register nonesuch"):
        chip.read("nonesuch")
    assert rig.shows(0x8000) and rig.bl.timing()["skipped"] == 0


def test_close_goes_dark_and_gives_everything_back(rig):
    rig.light().bl.close()
    rig.frames(2)
    assert rig.panel.dark() and not any(rig.sim.resources().values())
    with pytest.raises(ValueError, match="closed"):
        rig.bl.show()
    rig.bl = rig.backlight.open()
    assert rig.light(0x3000).shows(0x3000)
