"""The LED7708's board keys, and the register values that they mean."""

from backlight.board import common_rules
from backlight.board import keys as common
from backlight.board.kinds import REQUIRED, Refusal, choice, flag, integer, nearest_current, number
from backlight.board.mcu import pwm_hz
from backlight.bus import Wires
from backlight.chips import led7708_map as chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

FIXED = (
    "drive.riseth_ohm",
    "drive.rfosc_ohm",
    "drive.gsck_hz",
    "drive.dimming",
    "drive.slaves",
    "drive.sync",
)

_GSCK_HZ = (50_000, 25_000_000)
_MCU_GSCK_HZ = 21_000_000  # above it a PWM's shorter half can be under 20 ns (Table 5)
_GSSY_PULSE_US = 20  # when the chip is stopped (§8.6.3)
_SHORT_V = (0, 3.4, 6.8, 8.4)  # Table 16


def channels(cfg: Table, plan: Table) -> None:
    plan["channels"] = chip.CHANNELS
    plan["group"] = chip.CHANNELS if cfg["drive.dimming"] == "group" else 1


def keys(_chip: str) -> dict[str, Key]:
    found = {
        "pins.le": common.pin(REQUIRED),
        "pins.gsck": common.pin(),
        "pins.fault": common.pin(),
        "vsync.source": choice(("external", "generated", "chip"), "external"),
        "drive.riseth_ohm": number(10_000, 100_000, REQUIRED),
        "drive.rfosc_ohm": number(16_000, 100_000),
        "drive.gsck_hz": number(*_GSCK_HZ),
        "drive.bits": choice((12, 16), 12),
        "drive.format": choice(("packed", "words"), "packed"),
        "drive.dimming": choice(("greyscale", "group"), "greyscale"),
        "drive.sync": flag(True),
        "drive.data_sync": flag(True),
        "drive.inverted": flag(),
        "drive.slaves": flag(),
        "drive.regulate": flag(True),
        "drive.window_mv": choice((300, 600), 300),
        "drive.short_v": choice(_SHORT_V, 3.4),
        "drive.disconnect_open": flag(True),
        "drive.disconnect_short": flag(True),
        "drive.continuous_status": flag(True),
        "drive.status_order": choice(tuple(sorted(chip.STATUS_ORDERS)), "8.5.4"),
        "drive.on_first_dtin": integer(0, 1, 0),
    }
    found.update(common.delay())
    return found


def _cycle(cfg: Table, plan: Table) -> None:
    """A cycle is the latency and then 2 ** bits clocks of GSCK (§8.6)."""
    steps = 1 << cfg["drive.bits"]
    duty = cfg["drive.scan_duty_percent"]
    if duty < 100 * steps / (steps + 0x3FFFF):
        raise Refusal(
            "drive.scan_duty_percent",
            "the chip cannot do %g %%; the nearest is %d %%"
            % (duty, 100 * steps // (steps + 0x3FFFF) + 1),
        )
    latency = round(steps * (100 - duty) / duty) if cfg["drive.mode"] == "scan" else 0
    plan.update(latency=latency, scan_duty_percent=duty)

    hz, source = cfg["vsync.hz"], cfg["vsync.source"]
    locked = cfg["drive.sync"] or source == "chip"
    if locked and abs((cfg["drive.pwm_hz"] or hz) - hz) > hz / 400:
        raise Refusal(
            "drive.pwm_hz",
            "in step with VSYNC the chip makes one cycle a frame; the nearest is %g Hz" % hz,
        )
    wanted = hz if locked else cfg["drive.pwm_hz"] or hz
    triggered = locked and source != "chip"
    if triggered:  # the whole cycle must fit the shortest frame
        wanted = 1e6 / (1e4 / hz * (100 - cfg["vsync.jitter_percent"]) - _GSSY_PULSE_US)
    gsck_hz, key = _gsck(cfg, plan, wanted * (steps + latency), triggered)
    made = gsck_hz / (steps + latency)
    if triggered:
        wrong = made < wanted * 0.999
    else:
        wrong = (locked or cfg["drive.pwm_hz"]) and abs(made / wanted - 1) > (
            0.03 if locked else 0.05
        )
    if wrong:
        raise Refusal(
            key,
            "a cycle of %d clocks at %g Hz needs a GSCK of %.4g MHz, and the nearest is %.4g MHz"
            % (
                steps + latency,
                hz if locked else wanted,
                wanted * (steps + latency) / 1e6,
                gsck_hz / 1e6,
            ),
        )
    plan.update(gsck_hz=gsck_hz, pwm_hz=hz if triggered else made)


def _gsck(cfg: Table, plan: Table, needed_hz: float, at_least: bool) -> tuple[float, str]:
    """The grey-scale clock's real rate, and the key that settles it."""
    gpio, given, rfosc = cfg["pins.gsck"], cfg["drive.gsck_hz"], cfg["drive.rfosc_ohm"]
    if rfosc:
        if gpio is not None or given:
            raise Refusal(
                "drive.rfosc_ohm", "makes GSCK an output; leave out pins.gsck and drive.gsck_hz"
            )
        return 4e11 / rfosc, "drive.rfosc_ohm"  # Eq. 14
    if gpio is None:
        if not given:
            raise Refusal(
                "pins.gsck",
                "missing; give it, drive.rfosc_ohm, or drive.gsck_hz for a clock from outside",
            )
        return given, "drive.gsck_hz"
    ask = min(given or needed_hz, _MCU_GSCK_HZ)
    made = pwm_hz(cfg["mcu"], ask)
    while at_least and not given and made < needed_hz and ask < _MCU_GSCK_HZ:
        ask = min(ask * 1.005, _MCU_GSCK_HZ)
        made = pwm_hz(cfg["mcu"], ask)
    if made > _MCU_GSCK_HZ:
        made = pwm_hz(cfg["mcu"], _MCU_GSCK_HZ, True)
    if given and abs(made / given - 1) > 0.03:
        raise Refusal(
            "drive.gsck_hz", "the MCU cannot make %d Hz; the nearest is %d Hz" % (given, made)
        )
    plan["clocks"] = [(gpio, made)]
    return made, "drive.gsck_hz" if given else "drive.bits"


def _current(cfg: Table, plan: Table) -> None:
    riseth = cfg["drive.riseth_ohm"]
    codes = [
        code for code in range(128) if chip.MIN_MA <= chip.current_ma(code, riseth) <= chip.MAX_MA
    ]
    if len(codes) < 2:
        raise Refusal(
            "drive.riseth_ohm", "%d ohm gives no current from 20 to 85 mA at any gain" % riseth
        )
    possible = [chip.current_ma(code, riseth) for code in codes]
    for key in common_rules.current_keys(cfg):
        index = nearest_current(cfg, key, cfg[key], possible)
    plan["gain"], plan["current_ma"] = codes[index], possible[index]


def _registers(cfg: Table, plan: Table) -> None:
    packed, latency = cfg["drive.format"] == "packed", plan["latency"]
    words = [0, chip.DEST, 0, latency & 0xFFFF]
    for name, value in (
        ("ocad", cfg["drive.disconnect_open"]),
        ("scad", cfg["drive.disconnect_short"]),
        ("rwas", cfg["drive.window_mv"] == 600),
        ("dts", _SHORT_V.index(cfg["drive.short_v"])),
        ("gsme", cfg["drive.dimming"] == "greyscale"),
        ("crs", plan["current_ma"] > chip.LOWER_RANGE_MA),
        ("ovre", cfg["drive.regulate"]),
        ("adj", plan["gain"] & 63),
        ("cgrs", plan["gain"] >> 6),
        ("lat16", latency >> 16 & 1),
        ("lat17", latency >> 17),
        ("bdfs", packed),
        ("brls", cfg["drive.bits"] == 16),
        ("dtin", cfg["drive.inverted"] ^ cfg["drive.on_first_dtin"]),
        ("dass", cfg["drive.data_sync"]),
        ("dsys", cfg["drive.sync"] or cfg["vsync.source"] == "chip"),
        ("csrd", packed and cfg["drive.continuous_status"]),
    ):
        chip.set_field(words, name, int(value))
    plan["words"] = words
    plan["restart"] = (chip.field(words, "crs"), cfg["drive.bits"])  # CRS is locked (§8.5.11)


def _bus(cfg: Table, plan: Table) -> None:
    count = cfg["count"]
    plan["driver"] = "led7708"
    plan["wires"] = Wires([cfg["pins.le"]], 0, 25e6, 20, odd_lengths=True)
    if cfg["drive.format"] == "packed":
        frame = chip.keyed(16 * cfg["drive.bits"] * count, chip.GLOBAL_LATCH)
    else:
        frame = chip.keyed(16 * count, chip.DATA_LATCH) * 15 + chip.keyed(
            16 * count, chip.GLOBAL_LATCH
        )
    plan["frame"] = frame + [(0, 0, 0)]
    plan["traffic"] = chip.read(chip.MAX_CHAIN + 1, chip.READ_DEVCFG)


RULES = (_cycle, _current, _registers, _bus, common_rules.plain_delay)
