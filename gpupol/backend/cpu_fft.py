"""The lengths that transform quickly, and the tables with which the CPU transforms them."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

_RADICES = (5, 3, 4, 2)


class Plan(NamedTuple):
    roots: np.ndarray
    """Of unity, for the forward transform."""
    radices: np.ndarray
    place: np.ndarray
    """Where the kernel's steps leave each frequency."""


def _factors(length: int) -> list[int] | None:
    factors = []
    for radix in _RADICES:
        while length > 1 and length % radix == 0:
            factors.append(radix)
            length //= radix
    return factors if length == 1 else None


def fast_length(least: int) -> int:
    """The next length whose only factors are 2, 3 and 5, which are the fastest on every backend."""
    return next(n for n in itertools.count(max(least, 1)) if _factors(n) is not None)


@functools.lru_cache(16)
def plan(length: int) -> Plan | None:
    """None unless it is a fast length."""
    if not (radices := _factors(length)):
        return None
    steps = np.arange(length, dtype=np.int32)
    roots = np.exp(-2j * np.pi * steps / length).astype(np.complex64)
    return Plan(roots, np.array(radices, np.int32), steps.reshape(radices).T.flatten())
