"""The board check gives the same verdicts on real MicroPython as on the PC."""

import json
import random
import re
import subprocess
import sys
from pathlib import Path

from backlightctl import boards, device_code, paths
from helpers import rig
from helpers.board_mutations import ODD, mutated

# Runs on both sides. A verdict is the problems, or else the figures that reach the chips.
VERDICT = """
def verdict(check, BoardError, board):
    try:
        cfg, plan = check(board)
    except BoardError as error:
        return error.problems
    found = {key: getattr(plan, key) for key in ("zones", "burst_us", "gap_us", "delay_us")}
    found.update(zone_of=list(plan.zone_of), values=getattr(plan, "values", None), port=cfg["port"])
    found.update(gain=getattr(plan, "gain", None), latencies=getattr(plan, "latencies", None))
    return found
"""
MAIN = """
import json, sys
sys.path.insert(0, sys.argv[1])
from backlight.board.check import check
from backlight.errors import BoardError
for line in open(sys.argv[2]):
    print(json.dumps(verdict(check, BoardError, json.loads(line))))
"""


def verdicts(interpreter, corpus, folder):
    """Each board's verdict on the PC, and on that interpreter."""
    lines = [json.dumps(board) for board in corpus]
    (folder / "corpus").write_text("\n".join(lines))
    (folder / "main.py").write_text(VERDICT + MAIN)
    command = [interpreter, folder / "main.py", paths.LIB, folder / "corpus"]
    done = subprocess.run(command, capture_output=True, timeout=300, encoding="utf-8")
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr
    scope = {}
    exec(VERDICT, scope)
    device = rig.checked, device_code.load("backlight").BoardError
    ours = [scope["verdict"](*device, json.loads(line)) for line in lines]
    return zip(ours, map(json.loads, done.stdout.splitlines()), strict=True)


def test_same_verdicts(tmp_path):
    chance = random.Random(1)
    corpus = [rig.board(name) for name in boards.shipped()]
    for chip in rig.CHIPS * 40:
        corpus.append(mutated(chance, f"{chance.choice(['pico', 'esp32'])}-{chip}", ODD)[0])
        corpus.append(mutated(chance, f"{chance.choice(['pico', 'esp32'])}-{chip}")[0])
    accepted = 0
    for ours, theirs in verdicts(Path(sys.executable).with_name("micropython"), corpus, tmp_path):
        if isinstance(ours, dict):
            accepted += 1
            assert theirs == ours
        else:  # the two round a figure's last digit differently
            assert re.sub(r"[\d.]+", "N", str(theirs)) == re.sub(r"[\d.]+", "N", str(ours))
    assert 50 < accepted < len(corpus) - 50
