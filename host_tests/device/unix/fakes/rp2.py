"""Lets the rp2 port open. Its frame path touches only memory, so nothing here needs to work."""


class _Anything:
    OUT_LOW = OUT_HIGH = IN_LOW = IN_HIGH = SHIFT_LEFT = SHIFT_RIGHT = JOIN_TX = JOIN_RX = 0
    channel = 0

    def __init__(self, *args, **settings):
        pass

    def __getattr__(self, name):
        return lambda *args, **settings: 0


DMA = PIO = StateMachine = _Anything


def asm_pio(**settings):
    return lambda program: program
