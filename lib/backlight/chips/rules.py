"""The keys and rules that chips have in common."""

from backlight.board.kinds import REQUIRED, Refusal, choice, flag, integer, number, table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Plan, Settings

TRANSIENT = True

FIXED = ("drive.read_back", "drive.registers", "drive.allow_unlisted", "drive.pad_ma")


def keys() -> dict[str, Key]:
    return {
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
    }


def delay_keys() -> dict[str, Key]:
    """For the chips that have no td0: how long after VSYNC's edge a frame starts."""
    return {"drive.delay_us": integer(5, 10_000, 40)}


def supply_keys() -> dict[str, Key]:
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


def current_keys(cfg: Settings) -> list[str]:
    """The keys that set a current. That of the mode in use comes last."""
    if cfg["drive.scan_current_ma"] is None:
        return ["drive.current_ma"]
    both = ["drive.scan_current_ma", "drive.current_ma"]
    if cfg["drive.mode"] == "scan":
        both.reverse()
    return both


def registers(cfg: Settings) -> list[tuple[str, str | int, int]]:
    """Each entry of `[drive.registers]`: its key, its address or field name, and its value.

    A table has no order on the device. Addresses come first, rising, and then the fields.
    """
    addresses: list[tuple[str, str | int, int]] = []
    fields: list[tuple[str, str | int, int]] = []
    for name, value in (cfg["drive.registers"] or {}).items():
        key, word = "drive.registers.%s" % name, str(name).lower()
        if type(value) is not int or not 0 <= value < 1 << 32:
            raise Refusal(key, "give a whole number from 0 up, such as 57 or 0x39")
        if not word[:1].isdigit():
            fields.append((key, word, value))
        elif word.startswith("0x") and word[2:] and not word[2:].strip("0123456789abcdef"):
            addresses.append((key, int(word, 16), value))
        else:
            raise Refusal(key, 'write an address in hexadecimal, such as "0x0a3"')
    found: list[tuple[str, str | int, int]] = []
    for entries in (addresses, fields):
        for entry in sorted(entries, key=lambda each: each[1]):
            if found and found[-1][1] == entry[1]:
                raise Refusal(entry[0], "is the same as " + found[-1][0])
            found.append(entry)
    return found


def plain_delay(cfg: Settings, plan: Plan) -> None:
    plan.delay_us, plan.delay_key = cfg["drive.delay_us"], "drive.delay_us"


def supply(cfg: Settings, plan: Plan) -> None:
    """The loop needs a polarity and a range, and is off without them."""
    needed = ("supply.polarity", "supply.min_code", "supply.max_code")
    missing = [key for key in needed if cfg[key] is None]
    if len(missing) == len(needed):
        return
    if missing:
        raise Refusal(missing[0], "missing; the supply loop needs polarity, min_code and max_code")
    low, high, start = cfg["supply.min_code"], cfg["supply.max_code"], cfg["supply.start_code"]
    if low >= high:
        raise Refusal("supply.max_code", "%d must be above supply.min_code, %d" % (high, low))
    if start is not None and not low <= start <= high:
        raise Refusal(
            "supply.start_code", "%d is outside the range from %d to %d" % (start, low, high)
        )
