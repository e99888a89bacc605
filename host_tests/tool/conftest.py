from types import SimpleNamespace

import pytest

from backlightctl import client
from backlightctl.cli import main
from backlightctl.sim.link import VirtualLink
from helpers import rig


@pytest.fixture
def ctl(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. Returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BACKLIGHTCTL_PORT", raising=False)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert "Traceback" not in err and "internal error" not in err
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def plug_in(simulate, monkeypatch):
    """Starts a simulated board, which is then the one that the client finds."""

    def plug_in(name="pico-iw7023", changes=None):
        sim = simulate(rig.board(name, changes))
        sim.boot()
        sim.run_until(lambda: "! state running" in sim.events, 2000, step_us=5000)
        monkeypatch.setattr(client, "find_port", lambda: "simulated")
        monkeypatch.setattr(client, "SerialLink", lambda *_: VirtualLink(sim, sim.usb))
        return sim

    return plug_in
