"""Random protocol descriptions, against a model that shares no code with the driver."""

from hypothesis import given
from hypothesis import strategies as st

from backlightctl import boards
from backlightctl.sim.simulator import Simulator
from helpers import rig
from helpers.wh5097d_rig import BIPHASE, EXAMPLE, SIBLING, chain, description, ramp


@st.composite
def descriptions(draw):
    def bits(fewest):
        return draw(st.text("01", min_size=fewest, max_size=20))

    def packet(opcode, *fields):
        return [f"{opcode}:4", *draw(st.permutations(fields))]

    width = draw(st.integers(4, 16))
    check = st.integers(1, 2**width - 1)
    address, register = f"address:{draw(st.integers(6, 24))}", f"register:{draw(st.integers(6, 9))}"
    base = draw(st.sampled_from([EXAMPLE, BIPHASE]))
    changes = {
        "line.code": draw(st.sampled_from(["two-wire", "biphase-mark", "manchester"])),
        "line.bit_hz": draw(st.sampled_from([1_000_000, 2_500_000])),
        "line.bit_order": draw(st.sampled_from(["msb", "lsb"])),
        "line.gap_us": draw(st.integers(2, 9)),
        "line.preamble": bits(1),
        "line.end": bits(0),
        "checksum.kind": draw(st.sampled_from(["crc", "sum", "xor", "none"])),
        "checksum.width": width,
        "checksum.poly": draw(check),
        "checksum.init": draw(check),
        "checksum.xor_out": draw(check),
        "addressing.scheme": draw(st.sampled_from(["one-by-one", "count-up"])),
        "addressing.first": draw(st.integers(0, 58)),
        "addressing.broadcast": 63,
        "packets.assign": packet(1, address),
        "packets.write": packet(2, address, register, "data:16"),
        "packets.dim": packet(3, address, "count:3") + [f"levels:{draw(st.integers(12, 16))}"],
        "packets.read": packet(5, address, register),
        "packets.reply": packet(6, address, "data:16"),
        "packets.chips_per_dim": draw(st.integers(1, 4)),
        "packets.turnaround_bits": draw(st.integers(1, 12)),
    }
    if draw(st.booleans()):
        changes["forced." + draw(st.sampled_from(["assign", "write", "dim", "reply"]))] = 5
        changes["checksum.kind"] = changes["checksum.kind"].replace("none", "crc")
    changes["levels.pwm_at"] = draw(st.integers(0, int(changes["packets.dim"][-1][7:]) - 12))
    return description(base, changes)


@given(descriptions())
def test_any_sound_description_drives_the_chips(protocol):
    with Simulator(rig.board("pico-wh5097d", chain(3) | {"drive.protocol": protocol})) as sim:
        board = rig.Running(sim)
        assert board.bl.state == "running", (board.bl.faults(), board.panel.violations)
        assert board.shows(ramp(board))
        board.panel.inject("open", 2, 1)
        board.until(lambda: board.faults() == {("open", 9, 2, 1)}, 100)
        board.check()


def keys_of(tables):
    return [f"{name}.{key}" for name, keys in tables.items() if type(keys) is dict for key in keys]


KEYS = keys_of(description())
MORE = sorted({*keys_of(description(SIBLING)), "codes.slew", "codes.open"} - {*KEYS})
SCALARS = st.one_of(
    st.booleans(),
    st.integers(-1, 20),
    st.integers(),
    st.floats(),
    st.text("01x:adrest ", max_size=12),
)
VALUES = st.one_of(st.none(), SCALARS, st.lists(SCALARS, max_size=4))


@given(st.dictionaries(st.sampled_from(KEYS + MORE), VALUES, max_size=5))
def test_a_damaged_description_passes_or_is_refused_by_key(changes):
    changes = {key: value for key, value in changes.items() if value is not None or key in KEYS}
    board = rig.board("pico-wh5097d", {"drive.protocol": description(changes=changes)})
    try:
        assert boards.check(board).plan.frame
    except boards.BoardFileError as error:
        assert all(each.startswith(("drive.", "vsync.hz: ")) for each in error.problems)
