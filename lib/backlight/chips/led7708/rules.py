"""The LED7708's board keys, and the register values that they mean."""

from backlight.board import keys as common
from backlight.board.kinds import REQUIRED, choice, flag, integer, many, nearest_current, number
from backlight.chips import rules as common_rules
from backlight.chips.led7708 import registers as chip
from backlight.chips.led7708.cycle_rules import cycle
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

TRANSIENT = True

FIXED = (
    "drive.riseth_ohm",
    "drive.rfosc_ohm",
    "drive.gsck_hz",
    "drive.dimming",
    "drive.slaves",
    "drive.sync",
    "drive.read_lag",
    "drive.read_select",
)

_SHORT_V = (0, 3.4, 6.8, 8.4)  # Table 16


def channels(cfg: Table, plan: Table) -> None:
    plan.channels = chip.CHANNELS
    plan.scale = 1
    plan.group = chip.CHANNELS if cfg["drive.dimming"] == "group" else 1


def keys(_chip: str) -> dict[str, Key]:
    found = {
        "pins.le": common.pin(REQUIRED),
        "pins.gsck": common.pin(),
        "pins.fault": common.pin(),
        "vsync.source": choice(("external", "generated", "chip"), "external"),
        "drive.riseth_ohm": number(11_000, 90_000, REQUIRED),
        "drive.rfosc_ohm": number(16_000, 100_000),
        "drive.gsck_hz": number(50_000, 25_000_000),
        "drive.bits": choice((12, 16), 12),
        "drive.format": choice(("packed", "words"), "packed"),
        "drive.dimming": choice(("greyscale", "group"), "greyscale"),
        "drive.sync": flag(True),
        "drive.gssy_pulse_us": number(1, 500, 20),
        "drive.scan_delays_us": many(number(0, 20_000), 1, chip.MAX_CHAIN),
        "drive.data_sync": flag(True),
        "drive.inverted": flag(),
        "drive.slaves": flag(),
        "drive.regulate": flag(True),
        "drive.window_mv": choice((300, 600), 300),
        "drive.short_v": choice(_SHORT_V, 3.4),
        "drive.disconnect_open": flag(True),
        "drive.disconnect_short": flag(True),
        "drive.continuous_status": flag(True),
        # What the datasheet leaves open
        "drive.read_lag": integer(0, 1),
        "drive.read_select": choice(("word", "written"), "word"),
        "drive.ovfw_holds": flag(True),
        "drive.cycles_repeat": flag(),
        "drive.status_order": choice(tuple(sorted(chip.STATUS_ORDERS)), "8.5.4"),
        "drive.on_first_dtin": integer(0, 1, 0),
    }
    found.update(common.delay())
    return found


def _current(cfg: Table, plan: Table) -> None:
    riseth = cfg["drive.riseth_ohm"]
    currents = [chip.current_ma(code, riseth) for code in range(128)]
    possible = [each for each in currents if chip.MIN_MA <= each <= chip.MAX_MA]
    for key in common_rules.current_keys(cfg):
        index = nearest_current(cfg, key, cfg[key], possible)
    plan.gain, plan.current_ma = currents.index(possible[index]), possible[index]


def _registers(cfg: Table, plan: Table) -> None:
    """DEVCFG0 and DEVCFG1, but for what differs from chip to chip."""
    packed = cfg["drive.format"] == "packed"
    words = [0, 0]
    for name, value in (
        ("ocad", cfg["drive.disconnect_open"] and cfg["drive.ovfw_holds"]),
        ("scad", cfg["drive.disconnect_short"]),
        ("rwas", cfg["drive.window_mv"] == 600),
        ("dts", _SHORT_V.index(cfg["drive.short_v"])),
        ("gsme", cfg["drive.dimming"] == "greyscale"),
        ("crs", plan.current_ma > chip.LOWER_RANGE_MA),
        ("ovre", cfg["drive.regulate"]),
        ("adj", plan.gain & 63),
        ("cgrs", plan.gain >> 6),
        ("bdfs", packed),
        ("brls", cfg["drive.bits"] == 16),
        ("dtin", cfg["drive.inverted"] ^ cfg["drive.on_first_dtin"]),
        ("dass", cfg["drive.data_sync"]),
        ("dsys", cfg["drive.sync"] or cfg["vsync.source"] == "chip"),
        ("csrd", packed and cfg["drive.continuous_status"]),
    ):
        chip.set_field(words, name, int(value))
    plan.words = words
    plan.restart = (chip.field(words, "crs"), cfg["drive.bits"])  # CRS is locked (§8.5.11)


def _bus(cfg: Table, plan: Table) -> None:
    count = cfg["count"]
    plan.driver = "led7708"
    plan.wires = Wires([cfg["pins.le"]], 0, 25e6, 20, odd_lengths=True)
    if cfg["drive.format"] == "packed":
        frame = chip.keyed(16 * cfg["drive.bits"] * count, chip.GLOBAL_LATCH)
    else:
        frame = chip.keyed(16 * count, chip.DATA_LATCH) * 15 + chip.keyed(
            16 * count, chip.GLOBAL_LATCH
        )
    plan.frame = frame + [(0, 0, 0)]
    # On a short chain, the search for its length is longer than a read.
    plan.traffic = chip.read(max(count, 5), chip.READ_DEVCFG)


_ALL = (cycle, _current, _registers, _bus, common_rules.plain_delay)

RULES = tuple((rule, "drive. vsync. zones.") for rule in (channels,) + _ALL)
