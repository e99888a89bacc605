"""`follow`'s pace, on a clock that does not wait and a port that queues."""

import numpy as np
import pytest

from backlightctl.dimming.follower import follow
from backlightctl.dimming.frame import Frame
from backlightctl.dimming.zones import Dimmer


class Rig:
    """The port takes a frame at once, and delivers one every `wire_s(now)`."""

    def __init__(self, wire_s, capture_s=0.002):
        self.wire_s, self.capture_s = wire_s, capture_s
        self.now_s = self.free_s = self.captured_s = 0.0
        self.delays_s, self.confirmed = [], 0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        assert seconds > 0
        self.now_s += seconds

    def capture(self):
        self.captured_s = self.now_s
        self.now_s += self.capture_s
        return Frame((np.zeros((2, 2), np.uint8),) * 3)

    def send(self, levels):
        self.free_s = max(self.free_s, self.now_s) + self.wire_s(self.now_s)
        self.delays_s.append(self.free_s - self.captured_s)

    def confirm(self):
        self.confirmed += 1
        self.now_s = max(self.now_s, self.free_s)

    def run(self, seconds):
        reports = follow(self.capture, Dimmer(1, 1, "mean"), self.send, self.confirm, 60, self)
        return next(pace for pace in reports if pace.elapsed_s >= seconds)


def test_a_quick_port_gets_every_frame_and_few_commands():
    rig = Rig(lambda _: 0.001)
    pace = rig.run(1)
    assert (pace.rate_hz, pace.delay_s, pace.dropped) == (
        pytest.approx(60),
        pytest.approx(0.003),
        0,
    )
    assert rig.confirmed <= 5


@pytest.mark.parametrize(("wire_s", "capture_s"), [(0.039, 0.001), (0.001, 0.039)])
def test_slowness_costs_frames_and_not_delay(wire_s, capture_s):
    rig = Rig(lambda _: wire_s, capture_s)
    pace = rig.run(2)
    assert max(rig.delays_s) == pytest.approx(0.04) == pace.delay_s
    assert pace.rate_hz == pytest.approx(25, abs=1)
    assert pace.sent + pace.dropped == pytest.approx(60 * pace.elapsed_s, abs=1)


def test_a_port_that_turns_slow_is_soon_noticed():
    rig = Rig(lambda now_s: 0.001 if now_s < 0.6 else 0.039)
    rig.run(2)
    assert max(rig.delays_s) < 0.4
    assert max(rig.delays_s[-20:]) < 0.042
