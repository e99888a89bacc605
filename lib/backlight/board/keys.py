"""The keys that every board has. Each chip's rules add their own."""

from backlight.board.kinds import REQUIRED, choice, flag, integer, many, number, table, text
from backlight.chips import PACKAGES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key

TRANSIENT = True

MAX_ZONES = 1024
ZONE_MAP = "zones.order zones.flip_ zones.map zones.unused"  # the live keys that move zones

# What describes the hardware, or protects it, changes only in the board file.
FIXED = (
    "format",
    "name",
    "mcu",
    "chip",
    "count",
    "port",
    "pins.",
    "limits.",
    "console.",
    "supply.",
    "watchdog.",
    "vsync.source",
    "drive.read_back",
    "drive.registers",
    "drive.allow_unlisted",
    "drive.pad_ma",
    "stream.usb_port",
    "zones.rows",
    "zones.cols",
)


def pin(default: object = None) -> Key:
    return integer(0, 48, default)


def common() -> dict[str, Key]:
    responses = ("report", "dim", "shutdown")
    return {
        "format": integer(1, 1, 1),
        "name": text(40, "backlight"),
        "mcu": choice(("rp2040", "rp2350", "esp32", "esp32s3"), REQUIRED),
        "chip": choice(tuple(sorted(PACKAGES)), REQUIRED),
        "count": integer(1, 8, 1),
        "port": choice(("pio", "spi")),
        "pins.sck": pin(REQUIRED),
        "pins.mosi": pin(REQUIRED),
        "pins.miso": pin(),
        "pins.vsync": pin(REQUIRED),
        "pins.vsync_in": pin(),
        "pins.en": pin(),
        "vsync.source": choice(("external", "generated", "multiplied"), "external"),
        "vsync.hz": number(48, 1000, 120),
        "vsync.jitter_percent": number(1, 20, 6),
        "vsync.on_loss": choice(("dark", "free-run"), "dark"),
        "vsync.follow": flag(),
        "vsync.interrupt": choice(("hard", "soft")),
        "vsync.multiply": integer(1, 8),
        "vsync.input_edge": choice(("rising", "falling"), "rising"),
        "vsync.phase_us": integer(0, 50_000, 0),
        "zones.rows": integer(1, MAX_ZONES, 1),
        "zones.cols": integer(1, MAX_ZONES),
        "zones.order": choice(("rows", "serpentine", "columns", "column-serpentine"), "rows"),
        "zones.flip_x": flag(),
        "zones.flip_y": flag(),
        "zones.map": many(integer(0, MAX_ZONES - 1), 1, MAX_ZONES),
        "zones.unused": many(integer(0, MAX_ZONES - 1), 0, MAX_ZONES, ()),
        "zones.gamma": number(0.2, 5, 1),
        "zones.trim_percent": many(number(0, 100), 0, MAX_ZONES, ()),
        "zones.brightness_percent": number(0, 100, 100),
        "zones.power_limit_percent": number(1, 100, 100),
        "drive.current_ma": number(0.1, 1000, REQUIRED),
        "drive.scan_current_ma": number(0.1, 1000),
        "drive.mode": choice(("local", "scan"), "local"),
        "drive.scan_duty_percent": number(1, 100, 40),
        "drive.pwm_hz": number(48, 10000),
        "drive.bus_hz": number(100_000, 32_000_000),
        "drive.pad_ma": choice((2, 4, 5, 8, 10, 12, 20, 40)),
        "drive.read_back": flag(True),
        "drive.registers": table(),
        "drive.allow_unlisted": flag(),
        "limits.max_current_ma": number(0.1, 1000, REQUIRED),
        "faults.open": choice(responses, "report"),
        "faults.short": choice(responses, "report"),
        "faults.over_temperature": choice(responses, "dim"),
        "faults.over_voltage": choice(responses, "shutdown"),
        "faults.dim_percent": number(0, 100, 25),
        "faults.retries": integer(0, 100, 3),
        "faults.retry_ms": integer(10, 60_000, 1000),
        "console.uart": flag(True),
        "console.tx": pin(),
        "console.rx": pin(),
        "console.baud": integer(1200, 3_000_000, 115_200),
        "stream.on_stop": choice(("hold", "fade", "restore"), "hold"),
        "stream.timeout_ms": integer(10, 600_000, 1000),
        "stream.fade_ms": integer(0, 60_000, 500),
        "stream.ambient": choice(("off", "on", "greet"), "off"),
        "stream.ambient_gamma": number(0.2, 5, 1),
        "stream.floor_percent": number(0, 100, 0),
        "stream.usb_port": flag(),
        "watchdog.ms": integer(2000, 8000),
    }


def delay() -> dict[str, Key]:
    """For the chips that have no td0: how long after VSYNC's edge a frame starts."""
    return {"drive.delay_us": integer(5, 10_000, 40)}


def supply() -> dict[str, Key]:
    """For the chips that leave the LED supply's loop to the host."""
    return {
        "supply.polarity": choice(("positive", "negative")),
        "supply.min_code": integer(0, 1023),
        "supply.max_code": integer(0, 1023),
        "supply.start_code": integer(0, 1023),
        "supply.max_step": integer(1, 128, 16),
        "supply.mv_per_code": number(0.1, 100, 8),
        "supply.headroom_mv": number(0, 1000, 150),
    }
