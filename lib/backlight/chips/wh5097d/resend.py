"""For a chain that cannot be read: sends its set-up again and again, for a chip that has reset."""

from micropython import const

from backlight.chips.wh5097d.codec import ASSIGN, WRITE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.driver import Task
    from backlight.chips.wh5097d import Wh5097d

TRANSIENT = True

_REST_MS = const(1000)


def run(driver: Wh5097d) -> Task:
    """Settings go to one address at a time. So a chip that resets half-way gets none, and stays
    off until the next round has given it its current."""
    plan, port, put = driver.plan, driver.port, driver.codec.put
    settle_ns = 1000 * driver.cfg["drive.dis_us"]
    steps = [(1, settle_ns, 0)] + [plan.steps[ASSIGN]] * plan.assigns + [(0, settle_ns, 0)]
    assign = port.nothing
    if port.pace.duration_us(steps) <= port.gap_us:  # a frame in between would lower Dis
        assign = port.program(steps)
        for chip in range(plan.assigns):
            put(assign, 1 + chip, ASSIGN, chip, 0)
            yield port.nothing
    program = driver.program(WRITE, 1)
    stages = plan.raw[0], plan.raw[1] + plan.unlisted, plan.raw[2] + plan.clear
    while True:
        yield _REST_MS
        for writes in stages:
            for register, word in writes:
                put(program, 0, WRITE, plan.everyone, register, word)
                yield program
            if writes is stages[0]:
                yield assign
            for chip in range(driver.count if writes is stages[1] else 0):
                for register in plan.order:
                    put(program, 0, WRITE, chip, register, driver.words[register][chip])
                    yield program
                yield 0
