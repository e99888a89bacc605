"""The benchmark's arithmetic and reporting. Nothing here runs the emulator."""

import pytest
from PIL import Image

from backlightctl.bench import __main__ as command
from backlightctl.bench import report, timeline
from backlightctl.bench.report import Row
from backlightctl.bench.timeline import Record
from backlightctl.errors import ToolError
from backlightctl.sim.models.panel import Burst


def burst(chip, start_ns, end_ns, codes=()):
    return Burst(chip, start_ns, end_ns, 0, tuple(codes))


def frame(start_ns):
    return [burst(0, start_ns, start_ns + 50), burst(1, start_ns + 60, start_ns + 110)]


def test_good_frames_give_their_starts_lengths_and_spread():
    bursts = frame(-700) + frame(300) + frame(1307) + frame(2300)  # two lie outside the stretch
    record = timeline.judge([0, 1000, 2000], bursts, 2, 300)
    assert record == Record(2, 0, [300, 307], [110, 110])
    assert record.spread_ns == 7


@pytest.mark.parametrize(
    ("bursts", "starts_ns"),
    [
        ([], []),
        (frame(299), [299]),
        (frame(891), [891]),
        (frame(400)[:1], [400]),
        (frame(400)[1:], []),
        (frame(400) + frame(600), [400, 600]),
    ],
    ids=["absent", "early", "over the edge", "no last chip", "no first chip", "doubled"],
)
def test_a_bad_frame_is_missed_and_still_counts_in_the_spread(bursts, starts_ns):
    assert timeline.judge([0, 1000], bursts, 2, 300) == Record(1, 1, starts_ns, [])


def test_records_add_up():
    total = Record(2, 1, [10], [5]) + Record(3, 0, [40, 25], [6])
    assert (total.periods, total.missed, total.spread_ns) == (5, 1, 30)
    assert Record().spread_ns is None


def test_a_tag_survives_dimming_and_a_repeated_frame_counts_once():
    def dimmed(number):
        return [level >> 12 for level in timeline.tag(number)] + [7] * 20

    bursts = [burst(0, 10, 11, dimmed(5)), burst(1, 12, 13, dimmed(9)), burst(0, 20, 21, dimmed(5))]
    assert timeline.first_shown([*bursts, burst(0, 30, 31, dimmed(4095))]) == {5: 10, 4095: 30}


def test_the_rate_counts_intervals():
    assert timeline.frames_per_second([0, 4_000_000, 10_000_000]) == 200
    assert timeline.frames_per_second([5]) == 0


def test_a_frame_that_is_passed_over_waits_until_a_newer_one_shows():
    delivered = {1: 100, 2: 200, 3: 300}
    assert timeline.worst_delay_ns(delivered, {1: 150, 3: 420}) == 220
    assert timeline.worst_delay_ns(delivered, {1: 150, 2: 250}) is None


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        (Row("a", "µs", 500, 18000, most=500), ("a", "500 µs", "18,000 µs", "≤ 500 µs", "yes")),
        (Row("a", "µs", 500.4, most=500), ("a", "500 µs", "–", "≤ 500 µs", "NO")),
        (Row("a", "kB", 139.9, least=140, decimals=1), ("a", "139.9 kB", "–", "≥ 140 kB", "NO")),
        (Row("a", "", 0, 7, most=0), ("a", "0", "7", "0", "yes")),
        (Row("a", "", 1, most=0), ("a", "1", "–", "0", "NO")),
        (Row("a", "ns", None, most=50), ("a", "–", "–", "≤ 50 ns", "NO")),
        (Row("a", "Hz", 240), ("a", "240 Hz", "–", "", "")),
    ],
)
def test_a_row_is_judged_before_it_is_rounded(row, cells):
    assert row.cells() == cells


def test_the_table_is_markdown_with_even_columns():
    assert report.markdown([Row("Spread", "ns", 7, 1200, most=50)]).splitlines() == [
        "| Figure | Firmware | Baseline |  Target | Met |",
        "| ------ | -------: | -------: | ------: | --- |",
        "| Spread |     7 ns | 1,200 ns | ≤ 50 ns | yes |",
    ]


def test_a_page_without_its_marks_is_refused():
    with pytest.raises(ToolError, match="needs the lines"):
        report.refresh(f"{report.END}\n{report.BEGIN}", "table")


@pytest.fixture
def fake_run(monkeypatch, tmp_path):
    """Two instant parts, one of which misses its target, in an empty folder."""

    def load(lab):
        lab.under_load = {
            "Firmware": {"save": Record(2, 0, [7, 9])},
            "Baseline": {"save": Record()},
        }
        yield Row("Good", "", 0, most=0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        command, "PARTS", {"load": load, "bad": lambda _: [Row("Bad", "", 1, most=0)]}
    )
    monkeypatch.setattr(command, "_conditions", lambda: "Somewhere.")
    return command.main


def test_the_exit_status_tells_whether_the_chosen_parts_met_their_targets(fake_run, capsys):
    assert fake_run(["load"]) == 0
    assert "Bad" not in capsys.readouterr().out
    assert fake_run(["--strict"]) == 1
    assert "1 of 2 targets met. Somewhere." in capsys.readouterr().out


def test_write_refreshes_the_table_and_the_plot_and_keeps_the_rest(fake_run, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    page = tmp_path / "docs/performance.md"
    assert fake_run(["--write"]) == 2
    assert "docs/performance.md" in capsys.readouterr().err

    page.parent.mkdir()
    page.write_text(f"above\n{report.BEGIN}\nstale\n{report.END}\nbelow\n")
    fake_run(["--write"])
    table = capsys.readouterr().out
    assert page.read_text("utf-8") == f"above\n{report.BEGIN}\n\n{table}\n{report.END}\nbelow\n"
    with Image.open(tmp_path / "docs/images/start-spread.png") as plot:
        assert plot.format == "PNG"


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        (["lod"], "the parts are load, bad"),
        (["--write", "load"], "one whole run"),
        (["bad", "--plot", "a.png"], "needs the load part"),
    ],
)
def test_wrong_options_are_refused(fake_run, capsys, argv, words):
    with pytest.raises(SystemExit, match="2"):
        fake_run(argv)
    assert words in capsys.readouterr().err


def test_a_frame_is_torn_if_its_last_chip_has_another_tag():
    def chips(first, last):
        return [
            burst(0, 0, 1, timeline.tag(first) + [9] * 20),
            burst(1, 2, 3, [9] * 16 + timeline.tag(last) + [9] * 4),
        ]

    assert timeline.torn(chips(5, 5) + chips(6, 5) + chips(6, 6), 2) == 1
