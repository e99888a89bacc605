"""pipeline.py's `shade` and `pack` in Thumb-1, which must give the same results.

`tables` has a word for each of pipeline.py's places. Every register but r0 to r7 and r12 is put
back as it was.
"""

# The assembler's names are not Python's.
# mypy: ignore-errors
# ruff: noqa: ANN001, ANN201, F821

import micropython
from micropython import const

_LEVELS = const(0)
_CURVE = const(4)
_TRIM = const(8)
_SHADED = const(12)
_ORDER = const(16)
_RUNS = const(20)
_TOTAL = const(24)
_ZONES = const(28)
_BUDGET = const(32)
_WIDTH = const(36)
_SHIFT = const(40)
_RUN_WORDS = const(44)


@micropython.asm_thumb
def shade(r0):
    # r0 level, r1 trim, r2 shaded, r3 curve, r4 total, r12 the levels' end.
    push({r0})
    ldr(r1, [r0, _TRIM])
    ldr(r2, [r0, _SHADED])
    ldr(r3, [r0, _CURVE])
    ldr(r4, [r0, _ZONES])
    ldr(r0, [r0, _LEVELS])
    lsl(r4, r4, 1)
    add(r4, r4, r0)
    mov(r12, r4)
    mov(r4, 0)
    label(zone)
    ldrb(r5, [r0, 1])  # the piece of the curve
    lsl(r5, r5, 2)
    add(r5, r5, r3)
    ldrh(r6, [r5, 2])
    ldrb(r7, [r0, 0])  # and how far along it
    mul(r6, r7)
    lsr(r6, r6, 8)
    ldrh(r5, [r5, 0])
    add(r5, r5, r6)
    ldrh(r6, [r1, 0])
    mul(r5, r6)
    lsr(r5, r5, 15)
    strh(r5, [r2, 0])
    add(r4, r4, r5)
    add(r0, 2)
    add(r1, 2)
    add(r2, 2)
    mov(r5, r12)
    cmp(r0, r5)
    bne(zone)
    pop({r0})
    ldr(r0, [r0, _TOTAL])
    str(r4, [r0, 0])
    mov(r0, 0)


@micropython.asm_thumb
def pack(r0, r1, r2):
    # Takes the scale, the tables and the frame.
    mov(r3, r8)
    push({r3})

    # The power limit: r5 = budget * 32768 // total, a bit at a time.
    ldr(r3, [r1, _TOTAL])
    ldr(r3, [r3, 0])
    ldr(r4, [r1, _BUDGET])
    cmp(r3, r4)
    bls(scaled)
    mov(r5, 0)
    mov(r6, 15)
    label(divide)
    lsl(r4, r4, 1)
    cmp(r4, r3)
    bcc(digit)
    sub(r4, r4, r3)  # which leaves the carry set
    label(digit)
    adc(r5, r5)
    sub(r6, 1)
    bne(divide)
    cmp(r5, r0)
    bcs(scaled)
    mov(r0, r5)
    label(scaled)

    # r0 scale, r1 width, r2 target, r3 order, r4 bits, r5 how many of them are held less 8,
    # r8 shift. r7 has the shift in its low byte, which is all that `lsr` reads, and counts the
    # run's codes above that. r12 is the next run, and the stack has the frame and the runs' end.
    ldr(r3, [r1, _SHIFT])
    mov(r8, r3)
    ldr(r3, [r1, _RUNS])
    mov(r12, r3)
    ldr(r7, [r1, _RUN_WORDS])
    lsl(r7, r7, 2)
    add(r7, r7, r3)
    ldr(r3, [r1, _ORDER])
    ldr(r1, [r1, _WIDTH])

    label(run)
    mov(r6, r12)
    cmp(r6, r7)
    beq(done)
    push({r2, r7})
    ldr(r5, [r6, 0])
    ldr(r7, [r6, 4])
    add(r6, 8)
    mov(r12, r6)
    sub(r7, 1)
    bmi(next_run)
    lsl(r7, r7, 8)
    mov(r6, r8)
    orr(r7, r6)
    lsr(r6, r5, 3)
    add(r2, r2, r6)
    mov(r6, 7)
    and_(r5, r6)
    ldrb(r4, [r2, 0])  # the bits before the run
    lsl(r4, r5)
    lsr(r4, r4, 8)
    sub(r5, 8)

    label(code)
    ldr(r6, [r3, 0])
    add(r3, 4)
    ldrh(r6, [r6, 0])
    mul(r6, r0)
    lsr(r6, r7)
    lsl(r4, r1)
    orr(r4, r6)
    add(r5, r5, r1)
    label(byte)  # a code is 8 to 16 bits, so it fills one byte or two
    mov(r6, r4)
    lsr(r6, r5)
    strb(r6, [r2, 0])
    add(r2, 1)
    sub(r5, 8)
    bpl(byte)
    sub(r7, 128)
    sub(r7, 128)
    bpl(code)

    add(r5, 8)
    beq(next_run)
    ldrb(r6, [r2, 0])  # the bits after the run
    mov(r7, 255)
    lsr(r7, r5)
    and_(r6, r7)
    lsl(r4, r4, 8)
    lsr(r4, r5)
    orr(r4, r6)
    strb(r4, [r2, 0])
    label(next_run)
    pop({r2, r7})
    b(run)

    label(done)
    pop({r3})
    mov(r8, r3)
    mov(r0, 0)
