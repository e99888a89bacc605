"""Noise at the console, and damage to a stream of frames."""

from hypothesis import given
from hypothesis import strategies as st

from backlightctl.frames import encode
from backlightctl.sim.simulator import Simulator
from helpers import console_rig
from helpers.console_rig import MCUS, ZONES, adalight, ask, levels, send, tpm2

GOOD = encode(range(ZONES), 16, 0)
SCRAPS = [b"\r", b"\n", b" ", b"\x1b[", b"\x1b[A", b"\x1b[D", b"\x7f", b"\x15", b"#", b"%", b"-1"]
SCRAPS += [b"fill ", b"set ", b"current ", b"reg 0 ", b"help ", b"echo off\r", b"9" * 300, b"0x"]
SCRAPS += [GOOD, GOOD[:5], GOOD[:20], adalight(bytes(3 * ZONES))[:9], tpm2(bytes(3 * ZONES))[:4]]


def board(mcu):
    return Simulator(console_rig.board(mcu, {"port": "spi"}))


@given(
    st.sampled_from(MCUS),
    st.sampled_from(["usb", "uart"]),
    st.lists(st.sampled_from(SCRAPS) | st.binary(max_size=30), min_size=10, max_size=60),
    st.randoms(use_true_random=True).map(lambda random: random.randbytes(300)),
)
def test_noise_harms_nothing_and_the_next_command_works(mcu, link, scraps, noise):
    with board(mcu) as sim:
        port = getattr(console_rig.boot(sim), link)
        data = b"".join(scraps) + noise
        send(sim, port, data.replace(b"\x03", b"") if link == "usb" else data, 200)
        sim.run_until(lambda: sim.run(110) or not port.read(), 60_000)
        port.write(b"\x15")
        assert sim.command("fill 77", port)[-1] == "ok"
        assert levels(sim) == [77] * ZONES
        status = ask(sim, "status json", port)
        assert (status["state"], status["faults"]) == ("running", [])
        assert sim.errors == sim.panel.violations == []
        assert sim.panel.peak_ma <= status["max_current_ma"]


def damage(frame, random):
    data = bytearray(frame)
    for _ in range(random.choice([1, 1, 2, 5])):
        at = random.randrange(len(data))
        if random.random() < 0.5:
            data[at] ^= random.choice([1 << random.randrange(8), random.randrange(1, 256)])
        else:
            del data[at : at + random.choice([1, 1, 3])]
    return bytes(data)


@given(st.sampled_from(MCUS), st.sampled_from(["usb", "uart"]), st.randoms(use_true_random=True))
def test_lost_and_flipped_bytes_never_show_a_wrong_frame(mcu, link, random):
    with board(mcu) as sim:
        port = getattr(console_rig.boot(sim), link)
        output = sim.load("backlight").running().output
        shown, present = [], output.present
        output.present = lambda: (shown.append(levels(sim)), present())
        intact = []
        for sequence in range(60):
            picture = [random.randrange(256) * 257 for _ in range(ZONES)]
            frame = sent = encode(picture, random.choice([8, 16]), sequence)
            if sequence and random.random() < 0.6:
                sent = damage(frame, random)
            if link == "usb":  # where 0x03 is Ctrl-C, whatever made it
                sent = sent.replace(b"\x03", b"\x07")
            if frame in sent:
                intact.append(picture)
            port.write(sent)
        send(sim, port, b"", 200)
        remaining = iter(intact)
        assert all(picture in remaining for picture in shown)
        assert sim.panel.codes() == [level >> 4 for level in intact[-1]]
        port.write(b"\x15")
        assert ask(sim, "stream json", port)["received"] == len(intact)
        assert sim.errors == sim.panel.violations == []
