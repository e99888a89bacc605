"""What worked with the release still works. README.md says how the fixtures were made."""

import importlib.util
import json

import pytest

from backlightctl import boards, client, frames
from backlightctl.sim.link import VirtualLink
from released import record
from released.record import DATA

BOARDS = sorted(path.stem for path in (DATA / "boards").glob("*.toml"))


# Corrections: a packed LED7708 chain can light the wrong zones, and that chip can miss a pulse
# of under two GSCK periods (§8.6.3).
CHANGED_DEFAULTS = {"/drive.format: 'packed' became 'words'"}
REFUSED = [("drive.gssy_pulse_us", 1)]


def released(name):
    return json.loads((DATA / f"{name}.json").read_bytes())


def lost(old, new, path=""):
    """Each key of `old` that `new` lacks, or has with another value."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [*{f"{path}: {old!r} became {new!r}"} - CHANGED_DEFAULTS]
    return [
        problem
        for key, value in old.items()
        for problem in (
            lost(value, new[key], f"{path}/{key}") if key in new else [f"{path}/{key} is gone"]
        )
    ]


def assert_same_calls_work(old, new):
    for name, before in old.items():
        now = new[name]
        if name.startswith("replies:"):
            assert set(before) <= set(now), name
            continue
        positional = [each for each in before if not each.startswith("*")]
        assert len(now) >= len(positional), name
        for was, each in zip(positional, now, strict=False):
            assert was in (each, each.partition("=")[0]), name
        kept = {each.lstrip("*") for each in before}
        assert kept <= {n.lstrip("*") for each in now for n in (each, each.partition("=")[0])}, name
        assert all("=" in each or each.lstrip("*") in kept for each in now), name


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_file_gives_the_same_board(name):
    board = boards.load(DATA / "boards" / f"{name}.toml").for_simulator()
    assert lost(record.board_json(name), json.loads(json.dumps(board))) == []
    assert name in boards.shipped()


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_json_opens_with_the_same_config(simulate, name):
    text = (DATA / "board-json" / f"{name}.json").read_bytes()
    sim = simulate(json.loads(text), files={"board.json": text})
    bl = sim.load("backlight").open(wait=False)
    assert lost(released("config")[name], record.config(bl)) == []


@pytest.mark.parametrize("chip", record.CHIPS)
def test_saved_settings_apply_and_replies_keep_their_keys(simulate, chip):
    saved = (DATA / "settings-json" / f"{chip}.json").read_bytes()
    sim = simulate(record.board_json(f"pico-{chip}"), files={"settings.json": saved})
    bl = record.boot(sim)
    assert lost(released("config")[f"saved-{chip}"], record.config(bl)) == []
    assert dict(bl.changes) == json.loads(saved)["changes"]
    assert (bl.brightness, bl.is_on, list(bl.levels[:3])) == (0.5, True, [1000, 40000, 1000])
    assert set(released("register-names")[chip]) <= set(bl.chips[0].names())
    assert lost(released("reply-keys")[chip], record.replies(sim)) == []
    assert sim.errors == []


@pytest.mark.parametrize("chip", record.CHIPS)
def test_each_board_key_takes_the_values_that_it_took(chip):
    board = record.board_json(f"pico-{chip}")
    for key, values in released("key-values")[chip].items():
        for value in values:
            if (key, value) in REFUSED:
                continue
            boards.check(record.with_key(board, key, value), f"with {key} = {value!r}")


def test_the_console_gives_the_same_answers(simulate):
    sim = simulate(record.session_board())
    record.boot(sim)
    now = {"bench": record.bench_keys(sim)} | record.session(sim)
    assert lost(released("console"), now) == []


def test_the_repl_example_runs_and_the_attributes_are_there(simulate):
    sim = simulate(record.session_board())
    sim.execute(released("examples")["api"])
    sim.run(10)
    assert b"running 60" in sim.usb.read()
    backlight = sim.load("backlight")
    with backlight.open() as bl:
        bl[5] = 7
        assert (len(bl), bl.rows, bl.cols, bl[0, 5], bl.levels[5]) == (32, 4, 8, 7, 7)
        assert (bl.state, bl.current_ma, bl.on_fault) == ("running", 60, None)
        with pytest.raises(backlight.BoardError) as refusal:
            bl.configure({"zones.gamma": -1})
        assert refusal.value.code == "board" and refusal.value.problems and refusal.value.message
    assert backlight.running() is None
    assert issubclass(backlight.ChipError, backlight.Error)
    assert issubclass(backlight.Error, ValueError)


@pytest.mark.parametrize(("page", "printed"), [("pc-tool", "500"), ("simulator", "'open'")])
def test_the_examples_for_the_pc_run(simulate, monkeypatch, capsys, page, printed):
    def connect():
        sim = simulate(record.session_board())
        record.boot(sim)
        return client.Client(VirtualLink(sim, sim.usb))

    monkeypatch.setattr(client, "connect", connect)
    exec(released("examples")[page], {})
    assert printed in capsys.readouterr().out


def test_frames_are_built_and_read_as_before(simulate):
    sim = simulate(record.board_json("pico-iw7023"))
    bl = record.boot(sim)
    for depth, text in released("frames").items():
        bits, frame = int(depth), bytes.fromhex(text)
        assert frames.encode(record.FRAME_LEVELS, bits=bits, sequence=bits) == frame
        sim.usb.write(frame)
        sim.run(30)
        tops = [level >> 16 - bits for level in record.FRAME_LEVELS]
        assert list(bl.levels) == [(top << bits | top) >> 2 * bits - 16 for top in tops]


def test_the_repl_takes_the_same_calls(simulate):
    sim = simulate(record.board_json("pico-iw7023"))
    assert_same_calls_work(released("device-functions"), record.device_functions(sim))


def test_the_tool_takes_the_same_calls():
    assert_same_calls_work(released("tool-functions"), record.tool_functions())


@pytest.mark.parametrize(
    "module", ["__main__", "bench.__main__", "mip_package", "dimming.compare", "dimming.speed"]
)
def test_python_m_finds_the_documented_modules(module):
    assert importlib.util.find_spec(f"backlightctl.{module}")


def test_the_command_line_keeps_its_commands_and_flags():
    old, new = released("command-line"), record.command_line()
    assert lost(old, new) == []
    for command, arguments in old.items():
        added = new[command].keys() - arguments.keys()
        assert not [name for name in added if new[command][name]["required"]]
