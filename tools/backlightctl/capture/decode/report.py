"""What was decoded, as text and as JSON."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import groupby
from typing import Any

from backlightctl.capture.decode import Decoded
from backlightctl.capture.decode.decoder import Decoder, Fields

_MOST_CHANGES = 60
_WIDTH = 100


def as_json(decoded: Decoded) -> dict[str, Any]:
    decoder, bus = decoded.decoder, decoded.decoder.bus
    chips = [
        {
            "fields": fields,
            "meanings": {
                name: meaning
                for name, value in fields.items()
                if (meaning := _meaning(decoder, name, value, fields))
            },
            "read": answers,
            "levels": codes,
        }
        for fields, answers, codes in zip(
            decoder.fields, decoder.answers, decoder.codes.tolist(), strict=True
        )
    ]
    return {
        "chip": decoder.NAME,
        "wires": bus.roles.names(),
        "guessed": bus.roles.guessed,
        "bus_hz": round(bus.clock_hz()),
        "bits": decoder.bits(),
        "chips": chips,
        "writes": [change._asdict() for change in decoder.changes],
        "frames": asdict(decoder.pace),
        "broken": [asdict(each) for each in decoded.broken],
        "board_keys": decoded.keys,
        "refused": decoded.refusals,
        "notes": decoded.warnings + list(_notes(decoded)),
    }


def as_text(decoded: Decoded) -> str:
    decoder, bus = decoded.decoder, decoded.decoder.bus
    lines = [
        f"{decoder.count} x {decoder.NAME}, {len(bus.whole())} transfers at "
        f"{bus.clock_hz() / 1e6:.4g} MHz in {bus.capture.length_ns / 1e9:.4g} s",
        *_wrap("Wires: " + bus.roles.describe()),
        *(line for note in _notes(decoded) for line in _wrap(note)),
    ]
    for title, section in (
        ("Start-up and later changes", _changes(decoder)),
        ("Last read from the chips, where that differs or was not written", _answers(decoder)),
        ("Frames", _frames(decoder)),
        ("Datasheet rules", _rules(decoded)),
        ("Board keys that would do the same", _keys(decoded)),
    ):
        if body := list(section):
            lines += ["", title, *(f"  {line}".rstrip() for line in body)]
    return "\n".join(lines)


def _wrap(text: str, indent: str = "", width: int = _WIDTH - 2) -> list[str]:
    return textwrap.wrap(text, width, initial_indent=indent, subsequent_indent=indent + "  ")


def _notes(decoded: Decoded) -> Iterator[str]:
    decoder = decoded.decoder
    if not decoder.bus.transfers["whole"][0]:
        yield "The capture begins in mid-transfer; that transfer is left out."
    if decoder.begins_among_frames():
        yield "It has no start-up, so most settings, and the rules for them, are not known."
    if decoder.odd:
        yield (
            f"{decoder.odd} transfers have a length or an address that this chip does not take: "
            "the host's doing, noise, or a capture that is sampled too slowly."
        )
    yield from decoder.notes


def _meaning(decoder: Decoder, name: str, value: int, fields: Fields) -> str | None:
    try:
        return decoder.meaning(name, value, fields)
    except KeyError:  # it depends on a field that the capture lacks
        return None


def _listed(decoder: Decoder, values: Fields, fields: Fields) -> Iterator[str]:
    """A line for each field that has a meaning, or run of numbered ones; then the plain ones."""
    plain = []
    for _, group in groupby(values, lambda name: re.sub(r"(?<=dg|d_|wm|ac|ri)\d+", "#", name)):
        names = list(group)
        codes = [values[name] for name in names]
        if len(set(codes)) == 1:
            codes = codes[:1]
        meanings = [_meaning(decoder, name, values[name], fields) for name in names[: len(codes)]]
        text = names[0] + f" to {names[-1]}" * (len(names) > 1) + " = " + " ".join(map(str, codes))
        if meanings[0]:
            meaning = meanings[0] + f" to {meanings[-1]}" * (len(codes) > 1)
            yield from _wrap(f"{text} ({meaning})", width=_WIDTH - 16)
        else:
            plain.append(text.replace(" = ", "="))
    yield from _wrap(", ".join(plain), width=_WIDTH - 16)


def _changes(decoder: Decoder) -> Iterator[str]:
    """Chip 0's in order, and then how the other chips differ at the end."""
    first: dict[str, int] = {}
    own = [change for change in decoder.changes if change.chip == 0]
    for change in own[:_MOST_CHANGES]:
        first.update(change.fields)
        for index, line in enumerate(_listed(decoder, change.fields, decoder.fields[0] | first)):
            yield ("" if index else f"{change.ns / 1e6:.3f} ms").rjust(12) + "  " + line
    if len(own) > _MOST_CHANGES:
        yield f"and {len(own) - _MOST_CHANGES} more, which --json has"
    for chip, fields in enumerate(decoder.fields[1:], 1):
        names = {
            name for change in decoder.changes if change.chip == chip for name in change.fields
        }
        differing = {
            name: value
            for name, value in fields.items()
            if name in names - decoder.ROUTINE and decoder.fields[0].get(name) != value
        }
        if names:
            yield f"Chip {chip} ends as chip 0 does" + (", but for:" if differing else ".")
            yield from (" " * 14 + line for line in _listed(decoder, differing, fields))


def _answers(decoder: Decoder) -> Iterator[str]:
    for chip, (fields, answers) in enumerate(zip(decoder.fields, decoder.answers, strict=True)):
        news = {name: value for name, value in answers.items() if fields.get(name) != value}
        for index, line in enumerate(_listed(decoder, news, fields | answers)):
            yield ("" if index else f"chip {chip}").rjust(12) + "  " + line


def _frames(decoder: Decoder) -> Iterator[str]:
    pace = decoder.pace
    rate = f" at {pace.hz:.2f} Hz" if pace.hz else ""
    yield f"{pace.count} frames{rate}" + f", each {pace.burst_us:.0f} us long" * bool(pace.count)
    if pace.vsync_hz is None:
        yield "no VSYNC in the capture"
    else:
        yield f"VSYNC at {pace.vsync_hz:.2f} Hz, with {pace.jitter_percent:.1f} % of jitter"
    if pace.delay_us is not None:
        yield (
            f"they start {pace.delay_us:.1f} us after its {pace.edge} edge "
            f"({pace.earliest_us:.1f} to {pace.latest_us:.1f} us); "
            f"{pace.crossing or 'none'} ran into the next"
        )
    if pace.count:
        yield f"the last levels, of {decoder.bits()} bits:"
        for chip, codes in enumerate(decoder.codes.tolist()):
            yield from _wrap(f"chip {chip}: " + " ".join(map(str, codes)), "  ")


def _rules(decoded: Decoded) -> Iterator[str]:
    for each in decoded.broken:
        where = f"{each.first_ns / 1e6:.3f} ms" + f", chip {each.chip}" * (each.chip is not None)
        times = f"{each.times} times, first" if each.times > 1 else "once,"
        yield from _wrap(f"BROKEN {each.rule}: {each.detail}; {times} at {where}")
    if not decoded.broken:
        yield "none is broken"
    yield f"times are judged to within a sample, {decoded.decoder.bus.capture.step_ns:.3g} ns"
    if decoded.checked_share < 0.999:
        share = f"{decoded.checked_share:.1%}"
        yield f"other rules on {share} of the traffic: its start, changes and outlying frames"


def _keys(decoded: Decoded) -> Iterator[str]:
    tables: dict[str, dict[str, object]] = {}
    for key, value in decoded.keys.items():
        table, _, name = key.rpartition(".")
        if isinstance(value, Mapping):
            tables[key] = {json.dumps(inner): each for inner, each in value.items()}
        else:
            tables.setdefault(table, {})[name] = value
    for table, values in tables.items():
        if table:
            yield f"[{table}]"
        for name, value in values.items():
            yield from _wrap(f"{name} = {json.dumps(value)}")
    if "drive.current_ma" not in decoded.keys:
        lack = (
            "the capture has no start-up" if decoded.decoder.begins_among_frames() else "give --ohm"
        )
        yield f"# current_ma is not known: {lack}"
    for refusal in decoded.refusals:
        yield from _wrap(f"The board check would refuse {refusal}", "# ")
