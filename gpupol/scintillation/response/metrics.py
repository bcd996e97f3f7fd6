"""Measures of an impulse response, as Rogers et al. define them.

A response is power on (response, sample), finely sampled. Positions and widths are in samples.
A measure that a response does not have, since its main lobe runs off the end, is NaN.
"""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    """One value for each response."""

    position: np.ndarray
    peak: np.ndarray
    width: np.ndarray
    pslr_db: np.ndarray
    left_null: np.ndarray
    right_null: np.ndarray


def decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(ratio > 0, ratio, np.nan))


def shape_of(power: np.ndarray, top: np.ndarray) -> Shape:
    """The peak at the sample `top`, and the lobe around it."""
    samples = np.arange(power.shape[1])
    position, peak = _vertex(power, top)

    left, right = samples < top[:, None], samples > top[:, None]
    low = power < peak[:, None] / 2
    rise = _crossing(power, _last(low & left), 1, peak / 2)
    fall = _crossing(power, _first(low & right), -1, peak / 2)

    hollow = np.zeros(power.shape, bool)
    hollow[:, 1:-1] = (power[:, 1:-1] <= power[:, :-2]) & (power[:, 1:-1] <= power[:, 2:])
    left_null, right_null = (
        _vertex(power, null)[0] for null in (_last(hollow & left), _first(hollow & right))
    )
    outside = (samples < left_null[:, None]) | (samples > right_null[:, None])
    side_lobe = np.max(power, axis=1, where=outside, initial=0)
    return Shape(position, peak, fall - rise, decibels(side_lobe / peak), left_null, right_null)


def islr_db(power: np.ndarray, left: float, right: float) -> np.ndarray:
    """Energy outside a main lobe that runs from `left` to `right`, over the energy inside it."""
    main = _trapezoid_weights(power.shape[1], left, right)
    sides = _trapezoid_weights(power.shape[1], 0, power.shape[1] - 1) - main
    inside = np.einsum("ij,j->i", power, main)
    return decibels(np.einsum("ij,j->i", power, sides)) - decibels(inside)


def _trapezoid_weights(count: int, left: float, right: float) -> np.ndarray:
    """Each sample's weight in the integral of the straight lines through the samples."""
    reach = np.clip(np.clip([[left], [right]], 0, count - 1) - np.arange(count), -1, 1)
    up_to_left, up_to_right = reach - reach * np.abs(reach) / 2
    return up_to_right - up_to_left


def _vertex(power: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Position and height of the parabola through a highest or lowest sample and its neighbours."""
    before, middle, after = (_at(power, index + step) for step in (-1, 0, 1))
    bend = before - 2 * middle + after
    inside = (index > 0) & (index < power.shape[1] - 1) & (bend != 0)
    offset = np.divide(before - after, 2 * bend, out=np.zeros(len(index)), where=inside)
    offset = np.clip(offset, -0.5, 0.5)
    return index + offset, middle - (before - after) * offset / 4


def _at(power: np.ndarray, index: np.ndarray) -> np.ndarray:
    samples = np.clip(np.nan_to_num(index), 0, power.shape[1] - 1).astype(int)
    return power[np.arange(len(power)), samples].astype(float)


def _first(marked: np.ndarray) -> np.ndarray:
    return np.where(marked.any(axis=1), marked.argmax(axis=1), np.nan)


def _last(marked: np.ndarray) -> np.ndarray:
    return marked.shape[1] - 1 - _first(marked[:, ::-1])


def _crossing(power: np.ndarray, below: np.ndarray, inward: int, level: np.ndarray) -> np.ndarray:
    """Where the line from the sample `below` to its neighbour towards the peak meets `level`."""
    outer, inner = _at(power, below), _at(power, below + inward)
    return below + inward * (level - outer) / np.where(inner > outer, inner - outer, np.nan)
