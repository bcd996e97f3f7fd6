"""fastsar's side of the focusing benchmarks, run in fastsar's own environment.

It takes a folder with `job.npz` and a mode, and prints each setting's time and error as JSON.
"""

import json
import sys
import time
from pathlib import Path

import fastsar
import numpy as np

LIGHT_SPEED = 299_792_458.0
SETTINGS = {
    "exact": {
        f"{interp}, {upsample}x": {"interp": interp, "upsample": upsample}
        for interp, upsample in (("linear", 8), ("cubic", 4), ("cubic", 8))
    },
    "factorised": {f"tiles of {side}": {"T": side} for side in (32, 16)},
}
"""The exact mode's default is its last. The factorised mode chooses between its two."""
FORMERS = {"exact": fastsar.ExactFormer, "factorised": fastsar.ImageFormer}
REPEATS = 2


def main(folder: Path, mode: str) -> None:
    job = np.load(folder / "job.npz")
    antennas, frequencies, shape, spacing = (
        job[name] for name in ("antennas", "frequencies", "shape", "spacing")
    )

    def history(offset: np.ndarray) -> np.ndarray:
        """Of a unit scatterer so many pixels from the centre, in float64."""
        point = np.array([*(offset * spacing), 0])
        extra = np.linalg.norm(point - antennas, axis=1) - np.linalg.norm(antennas, axis=1)
        return np.exp(-4j * np.pi * np.outer(extra, frequencies) / LIGHT_SPEED)

    measured = sum(map(history, job["targets"])).astype(np.complex64)
    exact = np.array([np.vdot(history(offset), measured) for offset in job["checked"]])
    band = frequencies[0], frequencies[1] - frequencies[0], frequencies.size
    results = {}
    for name, setting in SETTINGS[mode].items():
        options = {"backend": "cpu", "window": False, **setting}
        former = FORMERS[mode](antennas, *band, *shape.tolist(), *spacing, **options)
        seconds = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            image = former(measured)
            seconds.append(time.perf_counter() - start)
        error = image[tuple((job["checked"] + shape // 2).T)] - exact
        error_db = 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(exact))
        results[name] = {"seconds": min(seconds), "error_db": float(error_db)}
    print(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
