"""The fast algorithm against the exact one, the scene's FFTs, and fastsar's factorised mode.

The scene is 12000×1400 quad-pol P-band noise with a 30 km aperture, focused with the PMF, in
memory and on every core. The exact algorithm would take minutes, so it is timed on the middle
1024×1024 pixels, and scaled by the number of pixel-pulses. The error is taken there too. fastsar
forms 1024×512 pixels of one channel from one aperture, and its set-up is not counted. Beside it,
both errors are those of point targets' peaks, each against its own exact sum.
"""

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import scipy.fft
import xarray as xr

import gpupol
from benchmarks.focusing import peer_results
from benchmarks.measure import Targets, best_seconds
from gpupol.engine import Source, budget, each_block, source_of
from gpupol.focusing.plan import plan_focus
from gpupol.scenes.channels import CHANNELS
from tests.reference.radar import error_db, stacked

SHAPE = 12000, 1400
PART = {"lines": (5120, 6144), "samples": (0, 1024)}
PEER_IMAGE = np.array([1024, 512])
IONOSPHERE = {"slant_tec": 80, "field": (20e3, -15e3, -40e3)}
SHORT_SCENE = 24_000, 160
"""Long enough that its ends, where blocks read less, are a small part of it."""


def main() -> int:
    results = Targets()
    with gpupol.configure(backend="cpu"):
        for track in ("straight", "orbit"):
            against_exact(track, results)
        scaling(results)
    return results.exit_code()


def against_exact(track: str, results: Targets) -> None:
    echoes = gpupol.simulate_echoes(aperture=30e3, shape=SHAPE, track=track, snr=0).compute()
    window = {"azimuth": slice(*PART["lines"]), "range": slice(*PART["samples"])}
    parts = {}

    def fast() -> None:
        image = gpupol.focus(echoes, algorithm="fast", **IONOSPHERE)
        parts["fast"] = stacked(image.isel(window))

    def exact() -> None:
        parts["exact"] = stacked(gpupol.focus(echoes, algorithm="exact", **IONOSPHERE, **PART))

    plan, seconds = plan_focus(echoes, **IONOSPHERE), best_seconds(fast, 2)
    # Lines within half an aperture of either end have fewer pulses.
    scale = (
        (1 - plan.aperture / (4 * SHAPE[0])) * np.prod(SHAPE) / np.prod(np.diff([*PART.values()]))
    )
    exact_seconds, floor = best_seconds(exact, 1) * scale, best_seconds(lambda: ffts(echoes), 2)
    error = error_db(parts["fast"], parts["exact"])
    print(
        f"{track}: fast {seconds:.2f} s, exact {exact_seconds:.0f} s, FFTs and copy {floor:.2f} s"
    )
    results.at_most("  error against exact, dB", error, -40)
    results.at_least("  speed over exact", exact_seconds / seconds, 30)
    results.at_most("  time over a 2-D FFT, its inverse and a copy", seconds / floor, 3)
    if track != "straight":  # fastsar's grid is a plane
        return

    first = (SHAPE[0] - round(plan.aperture)) // 2
    targets = np.random.default_rng(0).uniform(-0.49, 0.49, (6, 2)) * PEER_IMAGE
    peers = peer_results(plan, slice(first, SHAPE[0] - first), PEER_IMAGE, targets, "factorised")
    for name, peer in peers.items():
        print(f"  fastsar, {name}: {peer['seconds']:.2f} s, error {peer['error_db']:.1f} dB")
    rival = min(peers.values(), key=lambda peer: peer["seconds"])
    rates = len(CHANNELS) * np.prod(SHAPE) / seconds, PEER_IMAGE.prod() / rival["seconds"]
    results.at_least("  rate for each channel, over fastsar's quickest", rates[0] / rates[1], 10)
    results.at_most("  error on targets, dB", error_on_targets(targets), rival["error_db"])


def error_on_targets(targets: np.ndarray) -> float:
    scene = {"aperture": 30e3, "shape": SHAPE, "target": targets.tolist(), **IONOSPHERE}
    echoes = gpupol.simulate_echoes(**scene).compute()
    image, fast, exact = gpupol.focus(echoes, algorithm="fast", **IONOSPHERE), [], []
    for line, sample in np.round(echoes.truth["targets"]).astype(int).tolist():
        part = {"lines": (line, line + 1), "samples": (sample, sample + 1)}
        exact.append(stacked(gpupol.focus(echoes, algorithm="exact", **part, **IONOSPHERE)).ravel())
        fast.append(stacked(image.isel(azimuth=line, range=sample)))
    return error_db(np.array(fast), np.array(exact))


def ffts(echoes: xr.Dataset) -> None:
    def there_and_back(name: str) -> None:
        spectrum = scipy.fft.fft2(echoes[name].to_numpy().copy(), overwrite_x=True)
        scipy.fft.ifft2(spectrum, overwrite_x=True)

    with ThreadPoolExecutor(budget.thread_count()) as pool:
        list(pool.map(there_and_back, CHANNELS))


def scaling(results: Targets) -> None:
    """One channel with a 16 km aperture streams through one thread, and no pixel is kept.

    Memory is that of the blocks. It leaves out the track, which takes about 100 bytes a pulse.
    """

    def run(pulses: int) -> tuple[float, int]:
        echoes = gpupol.simulate_echoes(shape=(pulses, SHORT_SCENE[1]))[["HH", "time", "position"]]
        ones = da.ones(echoes.HH.shape, dtype=np.complex64, chunks=(2048, -1))
        echoes["HH"] = echoes.HH.copy(data=ones)

        def planned() -> Source:
            return source_of(gpupol.focus(echoes, algorithm="fast"), ["HH"])

        def stream(image: Source) -> None:
            each_block(image, lambda window, block: None, "focus")

        seconds, image = best_seconds(lambda: stream(planned()), 1), planned()
        tracemalloc.start()
        stream(image)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak

    with gpupol.configure(threads=1):
        short, long = run(SHORT_SCENE[0]), run(10 * SHORT_SCENE[0])
    print(f"{SHORT_SCENE[0]} pulses: {short[0]:.2f} s, {short[1] / 1e6:.0f} MB of arrays")
    results.at_most("  time for ten times the pulses", long[0] / short[0], 11)
    results.at_most("  peak memory for ten times the pulses", long[1] / short[1], 1.25)


if __name__ == "__main__":
    sys.exit(main())
