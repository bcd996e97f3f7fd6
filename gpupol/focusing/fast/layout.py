"""The cheapest blocks and sampling that keep the fast algorithm within its bound."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from gpupol.backend import current
from gpupol.engine import Window, budget, cluster
from gpupol.errors import GpupolError, InputError
from gpupol.focusing.acquisition import Train
from gpupol.focusing.fast import accuracy
from gpupol.focusing.fast.rays import Pixels
from gpupol.focusing.plan import Plan
from gpupol.options.values import Pair

PROMISED_DB = -40.0
"""The most by which the image may differ from the exact one."""
_BOUND = 10 ** ((PROMISED_DB - 1) / 10)
"""What the prediction may reach. The margin is a judgement, for the prediction's own error."""
_LEAKAGE_BOUND = 10 ** (-51 / 10)
"""Of the PMF in a block's corner. Gilman and Tsynkov's -50 dB, with the same margin."""
_SAMPLING_BOUND, _TIMING_BOUND = 0.65 * _BOUND, 0.05 * _BOUND
"""Judgements that bear only on speed: they leave the rest of the bound to the blocks' size."""
_UPSAMPLINGS = (1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
_EDGE_BANDS = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
_SPREAD_BAND = 0.44
"""The Doppler band over the rate of the grid for uneven pulses. B-splines then err by -55 dB."""
_MOST_REFERENCE_LINES = 4
_SMALLEST = Pair(64, 16)
_MOST_APERTURES = 8
"""In a block's lines. More would save under an eighth, and memory would grow with the scene."""
_MOST_BYTES = 1 << 30
"""Of one block, unless none is that small. A judgement, as larger ones gain little."""
_NEARLY_CHEAPEST = 1.15
"""Within this factor in time, smaller blocks are preferred: they spread over more cores."""
_FFT_NS, _BLOCK_NS = 4.0, 4e7
"""Measured on one AVX2 core: for each point of an FFT with its kernels, and a block's geometry."""
_SAMPLE_BYTES = 8 * 1.1
"""With an allowance for rounding the FFTs up to quick lengths."""


@dataclass(frozen=True)
class Layout:
    block: Pair
    reference_lines: int
    upsampling: tuple[float, float]
    """Bins to a sample, for the stationary ray and for the edge rays."""
    edge_band: float
    """The Doppler band of each edge ray, in PRFs."""
    spreading: tuple[int, ...]
    """For each train, the rows of its grid in time for each line; 1 if its pulses are even."""
    halo: tuple[float, float]
    """The pulses and samples that a block reads beyond its own size."""
    error: float = math.nan

    def _periods(self, plan: Plan) -> np.ndarray:
        """About the azimuth FFT's length, for each row of blocks. The echoes' ends shorten it."""
        rows, half = self.block.azimuth, self.halo[0] / 2
        tops = np.arange(plan.part.top, plan.part.bottom, rows)
        beyond = np.maximum(tops, plan.grid.shape.azimuth - tops - rows)
        return rows + half + np.minimum(beyond, half)

    def peak_bytes(self, plan: Plan) -> int:
        """The spectrum and the sums of one train, and the image so far."""
        length, sums = self.block.range + self.halo[1], self.reference_lines * self.block.range
        samples = self._periods(plan).max() * max(
            lane_count(plan, train) * (spreading * length + sums)
            for train, spreading in zip(plan.acquisition.trains, self.spreading, strict=True)
        )
        image = len(plan.acquisition.channels) * self.block.area * (len(self.spreading) - 1)
        return math.ceil(_SAMPLE_BYTES * (samples + image))

    def nanoseconds(self, plan: Plan) -> float:
        """About how long one core takes."""
        (main, edge), edges = self.upsampling, 2 * self.edge_band
        length, sums = self.block.range + self.halo[1], self.reference_lines * self.block.range
        points = sum(
            lane_count(plan, train)
            * (length * (3 * spreading + main + edges * edge) + sums * (2.5 + edges / 2))
            for train, spreading in zip(plan.acquisition.trains, self.spreading, strict=True)
        )
        across = math.ceil(plan.part.shape.range / self.block.range)
        return across * float(np.sum(self._periods(plan) * points * _FFT_NS + _BLOCK_NS))


def lane_count(plan: Plan, train: Train) -> int:
    return 4 if plan.pmf else len(train.channels.dtypes)


def choose_layout(plan: Plan, longest: float = math.inf) -> Layout | None:
    """None if it would take over `longest` nanoseconds. Raises if none is accurate, or fits."""
    if longest < _BLOCK_NS:
        return None
    wandering = max(accuracy.wander(plan, train) for train in plan.acquisition.trains)
    sampled, errors = _sampling(plan, wandering)
    candidates = [
        replace(sampled, block=Pair(rows, cols), reference_lines=count)
        for rows, cols in itertools.product(*map(_lengths, plan.part.shape, _SMALLEST))
        for count in range(1, _MOST_REFERENCE_LINES + 1)
        if rows <= max(_MOST_APERTURES * plan.aperture, _SMALLEST.azimuth)
    ]
    times = {layout: layout.nanoseconds(plan) for layout in candidates}
    sizes = {layout: layout.peak_bytes(plan) for layout in candidates}
    candidates = sorted((c for c in candidates if times[c] <= longest), key=times.__getitem__)
    if not candidates:
        return None
    if (floor := sum(errors.values())) > _BOUND:
        raise _refusal(max(errors, key=errors.__getitem__), floor)

    room = _room(min(sizes.values()))
    error_of = _Prediction(plan, floor, wandering)
    cheapest = next((c for c in candidates if sizes[c] <= room and error_of(c) <= _BOUND), None)
    if cheapest is None:
        if longest < math.inf:
            return None
        reason = "the geometry or the ionosphere changes too quickly across even the smallest block"
        raise _refusal(reason, error_of(min(candidates, key=lambda c: (c.block, -sizes[c]))))
    close = (c for c in candidates if 1 <= times[c] / times[cheapest] <= _NEARLY_CHEAPEST)
    chosen = next(c for c in sorted(close, key=sizes.__getitem__) if error_of(c) <= _BOUND)
    return replace(chosen, error=error_of(chosen))


def _refusal(reason: str, error: float) -> GpupolError:
    return InputError(
        f"The fast algorithm cannot stay within {PROMISED_DB:g} dB of the exact one, because "
        f"{reason}. Its predicted error is {10 * math.log10(min(error, 1)):.0f} dB. "
        "Use --algorithm exact."
    )


def _room(least: int) -> float:
    """The bytes that one block may take."""
    most = max(_MOST_BYTES, 3 * least)
    if cluster.active_client():
        return most
    budget.require_bytes(least, "One block of the fast algorithm", "use --algorithm exact")
    if least > (device := current().task_bytes()):
        raise InputError(
            f"One block of the fast algorithm needs {least / 1e6:.0f} MB, which is more than the "
            "GPU can give it. Use --algorithm exact, or --backend cpu."
        )
    return min(most, budget.spare_bytes(), device)


def _lengths(whole: int, smallest: int) -> list[int]:
    """Sizes, each about √2 of the next. An odd number of blocks would leave a core idle."""
    steps = range(max(math.ceil(2 * math.log2(whole / smallest)), 0) + 1)
    counts = {1, *(2 * round(2 ** (step / 2 - 1)) for step in steps[1:])}
    return sorted({math.ceil(whole / count) for count in counts})


def _sampling(plan: Plan, wandering: float) -> tuple[Layout, dict[str, float]]:
    """What does not depend on the block, and its errors by their cause."""
    trains, grid, edges = plan.acquisition.trains, plan.grid, accuracy.edge_energy(plan)

    late = [accuracy.timing_error(plan, train) for train in trains]
    dense = max(math.ceil(grid.band.width * grid.interval / _SPREAD_BAND), 2)
    spreading = tuple(1 if error <= _TIMING_BOUND else dense for error in late)
    # Spreading also blurs the far ripple, by 0.005 of a pulse as measured on noise.
    timing = max(e if e <= _TIMING_BOUND else 10**-5.5 + 0.005 / plan.aperture for e in late)
    wander = wandering * accuracy.band_variance(plan.acquisition.widest_pulse)
    lost = {
        u: max(accuracy.interpolation_error(train.pulse, plan.taper, u) for train in trains)
        for u in _UPSAMPLINGS
    }
    cut = {band: accuracy.aperture_error(plan, band) + timing for band in _EDGE_BANDS}

    def preference(choice: tuple[float, float, float]) -> tuple[float, float]:
        """The cheapest that is accurate enough or, if none is, that is about as good as any."""
        main, edge, band = choice
        enough = max(_SAMPLING_BOUND, 1.05 * (lost[4.0] + cut[1.0] + wander))
        error = lost[main] + edges * lost[edge] + cut[band] + wander
        return max(error, enough), main + band * (2 * edge + 1)

    main, edge, band = min(itertools.product(lost, lost, cut), key=preference)
    errors = {
        "the pulse is too short": lost[main] + edges * lost[edge],
        "the aperture holds too few pulses": cut[band],
        "the antenna wanders from a smooth track": wander,
    }
    far = Pixels.at(plan, plan.centre[0], plan.part.right - 1)
    paths = far.ray(np.linspace(far.start.item(), far.end.item(), 9), 0.0).path
    reach = max(train.pulse.reach(plan.delay(*plan.centre)) for train in trains)
    halo = far.duration.item() / grid.interval, float(np.ptp(paths)) / grid.spacing + 2 * reach
    return Layout(plan.part.shape, 1, (main, edge), band, spreading, halo), errors


class _Prediction:
    """The error of a layout, from that of a block's one line and that of its one column."""

    def __init__(self, plan: Plan, floor: float, wandering: float) -> None:
        self._plan, self._floor, self._wandering = plan, floor, wandering
        self._known: dict[tuple[Pair, int], np.ndarray] = {}
        self._seen = seen = plan.part.overlap(plan.grid.beyond_nadir)
        self._places = [seen[::2], plan.centre, seen[1::2], *_uneven_places(plan, seen)]

    def __call__(self, layout: Layout) -> float:
        """Beyond the bound if the leakage alone is beyond its own."""
        lone, amplitudes = self._amplitudes(Pair(1, 1), 1), np.zeros(2)
        for shape, count in (
            (Pair(1, layout.block.range), 1),
            (Pair(layout.block.azimuth, 1), layout.reference_lines),
        ):
            # In one corner, the errors along and across add in phase.
            amplitudes += np.sqrt(np.maximum(self._amplitudes(shape, count) ** 2 - lone**2, 0))
            error, leakage = amplitudes**2 + lone**2
            total = self._floor + error + leakage
            if leakage > _LEAKAGE_BOUND:
                total = max(total, _BOUND * leakage / _LEAKAGE_BOUND)
            if not total <= _BOUND:
                break
        return float(total) if math.isfinite(total) else 1.0

    def _amplitudes(self, shape: Pair, reference_lines: int) -> np.ndarray:
        """The worst of the blocks about two corners of the part, its middle and uneven places."""
        if (key := (shape, reference_lines)) not in self._known:
            rows, cols = size = Pair(*map(min, shape, self._seen.shape))
            limits = self._seen[::2], np.subtract(self._seen[1::2], size)
            starts = np.clip(np.subtract(self._places, np.divide(size, 2)), *limits)
            corners = np.unique(starts.round().astype(int), axis=0).tolist()
            blocks = [Window(top, top + rows, left, left + cols) for top, left in corners]
            errors = [
                accuracy.block_errors(self._plan, b, reference_lines, self._wandering)
                for b in blocks
            ]
            self._known[key] = np.sqrt(np.max(errors, axis=0))
        return self._known[key]


def _uneven_places(plan: Plan, seen: Window) -> list[tuple[float, float]]:
    """Where the TEC's slope is greatest and where it bends the most, along and across the track.

    The geometry changes smoothly, but a map of TEC may have a front anywhere.
    """
    content, places = plan.ionosphere.tec_per_metre, []
    if content is None or not np.ptp(content.values):
        return []
    lines, samples = (
        np.linspace(*span, nodes.size)
        for span, nodes in zip((seen[:2], seen[2:]), content[:2], strict=True)
    )
    tec = content.at(lines[:, None], samples)
    for axis, order in itertools.product((0, 1), (1, 2)):
        change = np.abs(np.diff(tec, order, axis))
        node = np.unravel_index(change.argmax(), change.shape) + order / 2 * np.eye(2)[axis]
        places.append(tuple(seen[::2] + node * seen.shape / np.subtract(tec.shape, 1)))
    return places
