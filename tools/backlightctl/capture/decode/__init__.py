"""`backlightctl decode`: what a capture tells a known chip to do.

Each chip's decoder reads every transfer, with the register tables of the chip's model. The model
itself is too slow for that, and hears only enough to judge the datasheet's rules.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from backlightctl.capture import roles, spi
from backlightctl.capture.decode import board_keys, rules, timing
from backlightctl.capture.decode.as3820 import As3820
from backlightctl.capture.decode.decoder import Decoder, Options
from backlightctl.capture.decode.iw import Iw7023, Iw7032
from backlightctl.capture.decode.led7708 import Led7708
from backlightctl.capture.decode.lx24232 import Lx24232
from backlightctl.capture.trace import Capture
from backlightctl.errors import ToolError

DECODERS: dict[str, type[Decoder]] = {
    each.NAME: each for each in (As3820, Iw7023, Iw7032, Led7708, Lx24232)
}


@dataclass(frozen=True)
class Decoded:
    decoder: Decoder
    broken: list[timing.Broken]
    checked_share: float  # of the capture's clocks, which the model has heard
    keys: dict[str, object]
    refusals: list[str]  # of those keys, by the board check
    warnings: list[str]


def decode(
    capture: Capture,
    chip: str,
    wires: Iterable[tuple[str, str]] = (),
    options: Options | None = None,
    stage: Callable[[str], Callable[[float], None]] = lambda name: lambda share: None,
) -> Decoded:
    kind, options = DECODERS[chip], options or Options()
    progress = stage("decoding")
    bus = spi.read(capture, roles.assign(capture, wires, kind.NEEDS, kind.MAY_HAVE), options.mode)
    warnings = bus.check_sampling(kind.WORD_BITS)
    decoder = kind(bus, options)
    decoder.read(progress)
    if warnings and decoder.odd > 0.1 * len(bus.whole()):
        raise ToolError(f"{decoder.odd} transfers have a wrong length. {warnings[0]}")
    if not any(decoder.fields) or decoder.odd > 0.8 * len(bus.whole()):
        raise ToolError(
            f"its transfers are not those of the {chip}; check --chip, the wires "
            f"({bus.roles.describe()}), and that it is not sampled too slowly. Without --chip, "
            "decode lists them"
        )
    broken, share = rules.judge(decoder, stage("checking rules"))
    keys, refusals = board_keys.find(decoder)
    return Decoded(decoder, timing.judge(decoder) + broken, share, keys, refusals, warnings)
