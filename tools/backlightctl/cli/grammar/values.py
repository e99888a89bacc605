"""Argument types."""

import argparse
import math
import re


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1e6:
        raise argparse.ArgumentTypeError(f"give a number above 0 and up to 1000000, not {text!r}")
    return value


def whole(text: str, low: int, high: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", text) and low <= int(text) <= high):
        raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high}, not {text!r}")
    return int(text)


def baud(text: str) -> int:
    return whole(text, 1200, 3_000_000)


def tcp_port(text: str) -> int:
    return whole(text, 0, 65535)


def rows_by_cols(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9})[x×]([0-9]{1,9})", text.lower())):
        raise argparse.ArgumentTypeError(f"give rows and columns, such as 8x16, not {text!r}")
    return int(match[1]), int(match[2])
