"""The same programs on the simulator and the emulator: a second USB port, and the PIO."""

import ast
from itertools import pairwise

import pytest

from backlightctl.flash import base_image
from backlightctl.sim.emulator import Emulator, EmulatorError
from backlightctl.sim.simulator import Simulator, SimulatorError

BOARD = {
    "mcu": "rp2040",
    "chip": "iw7023",
    "count": 1,
    "pins": {"sck": 2, "mosi": 3, "miso": 4, "cs": [8], "en": 5, "vsync": 6},
    "vsync": {"source": "generated"},
}

# A second CDC port, which notes each transfer's size and sends its bytes back.
BOOT = b"""
import machine, struct

usb = machine.USBDevice()
usb.builtin_driver = builtin = usb.BUILTIN_DEFAULT
ITF, OUT = builtin.itf_max, builtin.ep_max + 1
NOTIFY, IN = 0x80 | builtin.ep_max, 0x80 | OUT
config = bytearray(builtin.desc_cfg) + bytes((
    8, 11, ITF, 2, 2, 2, 0, 0,
    9, 4, ITF, 0, 1, 2, 2, 0, 0,
    5, 0x24, 0, 0x20, 1,  5, 0x24, 1, 0, ITF + 1,  4, 0x24, 2, 6,  5, 0x24, 6, ITF, ITF + 1,
    7, 5, NOTIFY, 3, 8, 0, 255,
    9, 4, ITF + 1, 0, 2, 10, 0, 0, 0,
    7, 5, OUT, 2, 64, 0, 0,  7, 5, IN, 2, 64, 0, 0,
))
struct.pack_into("<HB", config, 2, len(config), ITF + 2)
coding, buffer, sizes = bytearray(struct.pack("<IBBB", 115200, 0, 0, 8)), bytearray(128), []

def opened(descriptors):
    usb.submit_xfer(OUT, buffer)

def control(stage, request):
    return coding if stage == 1 and request[1] in (0x20, 0x21) else True

def moved(endpoint, result, count):
    if endpoint == OUT:
        sizes.append(count)
        usb.submit_xfer(IN, memoryview(buffer)[:count])
    else:
        usb.submit_xfer(OUT, buffer)

usb.config(builtin.desc_dev, config, None, opened, None, control, moved)
usb.active(True)
"""
MAIN = b"""
import select, sys
print("! ready")
while True:
    line = ""
    while (key := sys.stdin.read(1)) != "\\n":
        line += key
    try:
        print("ok", repr(eval(line)))
    except Exception as error:
        print("err", repr(error))
"""

# One machine times each period of GPIO 6 and raises a flag. The next then makes four pulses on
# GPIO 10, a quarter of that period apart. The last and a handler count them.
MULTIPLIER = b"""
import rp2
from machine import Pin

@rp2.asm_pio()
def measure():
    wait(1, gpio, 6)
    wrap_target()
    mov(x, invert(null))
    label("high")
    jmp(x_dec, "next")
    label("next")
    jmp(pin, "high")
    label("low")
    jmp(pin, "edge")
    jmp(x_dec, "low")
    label("edge")
    mov(isr, invert(x))
    push(noblock)
    irq(4)

@rp2.asm_pio(sideset_init=rp2.PIO.OUT_LOW)
def pulse():
    pull().side(0)
    wait(1, irq, 4).side(0)
    set(x, 3).side(0)
    label("again")
    mov(y, osr).side(1)[7]
    label("pause")
    nop().side(0)
    jmp(y_dec, "pause").side(0)
    jmp(x_dec, "again").side(0)

@rp2.asm_pio()
def count():
    wait(1, pin, 0)
    jmp(x_dec, "next")
    label("next")
    wait(0, pin, 0)

seen = [0]
def note(pin):
    seen[0] += 1

machines = [
    rp2.StateMachine(0, measure, jmp_pin=Pin(6, Pin.IN)),
    rp2.StateMachine(1, pulse, sideset_base=Pin(10)),
    rp2.StateMachine(4, count, in_base=Pin(10)),
]
Pin(10).irq(note, Pin.IRQ_RISING, hard=True)
machines[2].exec("set(x, 0)")
for machine in machines:
    machine.active(1)

def counted():
    machines[2].exec("mov(isr, invert(x))")
    machines[2].exec("push()")
    return machines[2].get() + 1, seen[0]
"""


@pytest.fixture(params=[Simulator, pytest.param(Emulator, marks=pytest.mark.emulator)])
def boot(request, simulate):
    if request.param is Emulator and not base_image.find():
        pytest.skip(f"no MicroPython UF2: {base_image.advice()}")

    def boot(boot_py):
        files = {"boot.py": boot_py, "main.py": MAIN}
        board = (simulate if request.param is Simulator else Emulator)(BOARD, files=files)
        board.boot()
        return board

    return boot


def value(board, expression):
    reply = board.command(expression)[-1]
    assert reply.startswith("ok "), reply
    return ast.literal_eval(reply[3:])


def echo(board, data, packets=None):
    """Send it to the data port, and return the sizes of the transfers that it arrived in."""
    board.data.write(data, packets)
    board.run(4)
    assert board.data.read() == data[: sum(sizes := value(board, "sizes"))]
    value(board, "sizes.clear()")
    return sizes


def test_a_second_port_takes_any_bytes_in_any_packets(boot):
    board = boot(BOOT)
    assert board.data.connected and board.events == ["! ready"]
    assert echo(board, bytes(range(200))) == [128, 72]
    assert echo(board, b"\x03" * 70, [1, 64, 5]) == [1, 69]
    assert echo(board, bytes(64), [64, 0]) == [64]
    assert echo(board, bytes(64)) == []  # a PC sends no empty packet of its own accord
    assert board.data.unsent == 0


def test_both_ports_come_back_after_a_soft_reset(boot):
    board = boot(BOOT)
    began = board.clock.now
    board.soft_reset()
    assert 110e6 < board.clock.now - began < 200e6  # two waits of 50 ms, and a bus reset
    assert (board.usb.drops, board.data.drops, board.events) == (1, 1, ["! ready"] * 2)
    assert echo(board, b"abc") == [3]
    value(board, "open('boot.py', 'w').close()")
    board.soft_reset()
    assert (board.usb.connected, board.data.connected, value(board, "6 * 7")) == (True, False, 42)


def test_what_a_usb_device_refuses(boot):
    board = boot(BOOT)
    for call, error in (
        ("usb.submit_xfer(OUT, buffer)", "OSError(16"),
        ("usb.submit_xfer(0x80, buffer)", "ValueError('ep'"),
        ("usb.submit_xfer(OUT, b'')", "TypeError"),
        ("usb.config(b'', b'')", "TypeError"),
        ("setattr(usb, 'builtin_driver', usb.BUILTIN_NONE)", "OSError(22"),
    ):
        assert board.command(call)[-1].startswith(f"err {error}")
    poll = "lambda *_: (p := select.poll(), p.register(sys.stdin), p.poll(0))"
    value(board, f"usb.config(builtin.desc_dev, config, None, xfer_cb={poll})")
    board.data.write(b"a")
    board.run(5)
    assert b"can't recurse" in board.usb.read()
    value(board, "usb.submit_xfer(OUT, memoryview(buffer)[:10])")
    with pytest.raises((SimulatorError, EmulatorError), match="11 bytes overran"):
        board.data.write(bytes(11))
        board.run(1)


def test_a_pc_needs_the_line_coding(boot):
    with pytest.raises((SimulatorError, EmulatorError), match="GET_LINE_CODING"):
        boot(BOOT.replace(b"None, control,", b"None, None,"))


def test_state_machines_measure_and_multiply_a_period(boot):
    board = boot(MULTIPLIER)
    rises = []
    board.bench.gpio[10].watch(lambda level: level and rises.append(board.clock.now))
    board.bench.video.start(100)
    board.run(35)
    # Two clocks a turn, and about five in which X does not count.
    loops = value(board, "[machines[0].get() for _ in range(2)]")
    assert loops == [pytest.approx((1_250_000 - 5) / 2, abs=2)] * 2
    value(board, f"machines[1].exec('irq(clear, 4)'), machines[1].put({loops[0] // 4})")
    board.run(14)
    assert [b - a for a, b in pairwise(rises)] == [(8 + 2 * (loops[0] // 4 + 1) + 1) * 8] * 3
    assert 0 < rises[0] - board.bench.vsync_ns[-1] < 100
    assert value(board, "counted()") == (4, 4)
