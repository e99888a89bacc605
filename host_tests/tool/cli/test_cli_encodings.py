"""Scripts as shells write them, and output in a legacy code page."""

import codecs
import io
import sys

import pytest

from backlightctl import client
from backlightctl.cli import main
from backlightctl.client import Client

SCRIPT = "# für 5 µs\u2028 тест\r\nbrightness 40\r\n"


@pytest.fixture
def send(ctl, plug_in, monkeypatch):
    plug_in(changes={"port": "spi"})

    def send(raw):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
        return ctl("send", "-")

    return send


def test_a_script_is_read_however_it_was_saved(send):
    wide = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    for raw in (
        *(("\ufeff" + SCRIPT).encode(encoding) for encoding in wide),
        *(SCRIPT.encode(encoding) for encoding in wide[:3]),
        *(SCRIPT.encode(encoding, "ignore") for encoding in ("cp1252", "cp866", "cp932")),
        codecs.BOM_UTF8 * 2 + b"brightness 40\r\n",
        "# one file\n".encode("utf-16") + "brightness 40".encode("utf-16"),  # and another
        "brightness\u00a040\r\x1a".encode(),
    ):
        result = send(raw)
        assert (result.status, result.out) == (0, "ok 40%\n"), raw


def test_none_of_a_garbled_script_runs(send):
    for raw, message in (
        ("fill 5\nfill 6".encode("utf-16")[:-1], "the input is damaged UTF-16"),
        (b"fill 5\n\x89PNG\0\0", "the input is not text"),
        ("fill 5\n\nfill ５".encode("utf-16"), "line 3: a command is one line of printable ASCII"),
        (b"fill 5\nfill 6\xb0", "line 2:"),
    ):
        result = send(raw)
        assert result.status == 1 and message in result.err
    assert not any(client.connect().levels())


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", "Büro ??"), ("cp866", "B?ro Щ?"), ("ascii", "B?ro ??"), ("utf-8", "Büro Щ屏")],
)
def test_output_survives_a_code_page(plug_in, monkeypatch, encoding, shown):
    def ctrl_c_in_a_wait(board, wait_s=0):
        if wait_s:
            raise KeyboardInterrupt
        return []

    plug_in(changes={"name": "Büro Щ屏", "port": "spi"})
    monkeypatch.setattr(Client, "events", ctrl_c_in_a_wait)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLORTERM", "truecolor")
    for words in (["status"], ["status", "--watch"]):
        raw = io.BytesIO()
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, encoding))
        assert main(words) == 0
        sys.stdout.flush()
        text = raw.getvalue().decode(encoding).replace("\x1b[?", "")  # the cursor's codes
        assert "?" not in text.replace(shown, ""), words
        assert shown in text
