"""The REPL API's refusals, and the test patterns."""

import json

import pytest

from helpers import rig as rigs


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("bl[4, 0] = 1", "range", "a row must be a whole number from 0 to 3"),
        ("bl[-1] = 1", "range", "a zone"),
        ("bl[0] = 65536", "range", "0 to 65535"),
        ("bl.fill(0.5)", "range", "a level"),
        ("bl.brightness = 50", "range", "from 0 to 1"),
        ("bl.brightness = float('nan')", "range", "from 0 to 1"),
        ("bl.current_ma = 81", "board", "max_current_ma"),
        ("bl.current_ma = None", "range", "in mA"),
        ("bl.mode('scan', 33)", "board", "the nearest is 32"),
        ("bl.mode('disco')", "board", "local, scan"),
        ("bl.pattern('plaid')", "unknown", "checker"),
        ("bl.pattern('walk', 100, 1)", "range", "step"),
        ("bl.configure({'zones.gama': 2})", "unknown", "zones.gamma"),
        ("bl.configure({'zones.gamma': 2, 'drive.pwm_hz': 500})", "board", "480"),
        ("bl.configure({'limits.max_current_ma': 200})", "fixed", "board file"),
        ("bl.configure('zones.gamma')", "range", "dict"),
        ("bl.chips[0].write('iset', 81)", "limit", "max_current_ma"),
        ("bl.on_fault = 1", "range", "function"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(running, line, code, words):
    rig = running("pico-iw7023").light()
    before = rig.panel.outputs(), dict(rig.bl.config), list(rig.bl)
    with pytest.raises(rig.backlight.Error, match=words) as refusal:
        exec(line, {"bl": rig.bl})
    rig.bl.show()
    rig.frames(2)
    assert refusal.value.code == code
    assert (rig.panel.outputs(), rig.bl.config, list(rig.bl)) == before and rig.bl.changes == {}


@pytest.mark.parametrize(
    ("pattern", "picture"),
    [
        ("checker", "#.#.#.#. .#.#.#.# #.#.#.#. .#.#.#.#"),
        ("window", "........ ..####.. ..####.. ........"),
        ("border", "######## #......# #......# ########"),
        ("rows", "######## ........ ######## ........"),
        ("columns", "#.#.#.#. #.#.#.#. #.#.#.#. #.#.#.#."),
        ("corner", "#....... ........ ........ ........"),
        ("full", "######## ######## ######## ########"),
    ],
)
def test_patterns(running, pattern, picture):
    rig = running("pico-iw7023")
    rig.bl.pattern(pattern, 0x5000)
    rig.frames()
    assert rig.shows([0x5000 * (each == "#") for each in picture.replace(" ", "")])


def test_the_ramp_rises_from_dark_to_the_level(running):
    rig = running("pico-iw7023")
    rig.bl.pattern("ramp")
    rig.frames()
    codes = rig.panel.codes()
    assert codes == sorted(set(codes)) and (codes[0], codes[-1]) == (0, 4095)


def test_the_walk_names_each_zone_as_it_lights(running):
    rig = running("pico-iw7023", {"zones.order": "serpentine", "zones.rows": 2, "zones.cols": 3})
    rig.events.clear()
    rig.bl.pattern("walk", 65535, 50)
    for zone, channel in enumerate([0, 1, 2, 5, 4, 3]):
        rig.until(lambda zone=zone: len(rig.events) > zone)
        rig.frames(3)
        place = f"row={zone // 3} col={zone % 3} chip=0 channel={channel}"
        assert rig.events[-1] == f"walk zone={zone} {place}"
        assert [at for at, code in enumerate(rig.panel.codes()) if code] == [channel]
    rig.sim.run(80)
    assert rig.events[-1] == "walk done" and rig.panel.dark()


def test_setting_a_level_ends_the_walk(running):
    rig = running("pico-iw7023")
    rig.bl.pattern("walk", 65535, 20)
    rig.frames()
    rig.light(0x1000).sim.run(60)
    assert rig.shows(0x1000)


def test_status_is_json(running, pico):
    status = json.loads(json.dumps(running(pico).light().bl.status()))
    assert (status["name"], status["state"], status["faults"]) == (pico, "running", [])
    assert status["power_percent"] == 50 and status["timing"]["sent"] >= 2


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"{", "not valid JSON"),
        (b"[]", "table"),
        (b" " * 100_000, "over the limit"),
        (json.dumps(rigs.board("esp32-iw7023")).encode(), "for an esp32, and this is an rp2040"),
    ],
    ids=["cut", "list", "huge", "other-mcu"],
)
def test_a_board_file_that_cannot_be_used(simulate, data, words):
    sim = simulate(rigs.board("pico-iw7023"), files={"board.json": data})
    backlight = sim.load("backlight")
    with pytest.raises(backlight.BoardError, match=words):
        backlight.open()
    assert backlight.running() is None and not any(sim.resources().values())
