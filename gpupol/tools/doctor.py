"""`doctor`: which backend is used and why, and whether it gives the right answers here."""

import itertools
import math
import platform
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import gpupol
from gpupol import backend as backends
from gpupol import runtime
from gpupol.backend import Backend, Unavailable
from gpupol.backend.kernel import Kernel, Updates
from gpupol.backend.numpy import NumpyBackend
from gpupol.ops import all_kernels
from gpupol.ops.common import QUAD, speckle


def doctor() -> dict[str, Any]:
    """Check the installation, and run every kernel against NumPy on this machine's own devices.

    If a backend is forced, only that one is run.

    Returns
    -------
    dict
        `backend`, the fastest that can run (None if a forced one cannot); `forced`; `passed`; and
        `backends`. Each of those has `available`, and then either a `reason` and a `fix`, or
        `details` and `checks`. A check has `passed`, `error` and `tolerance`, and a `failure` if
        it did not run.

    Raises
    ------
    UsageError
        If GPUPOL_BACKEND names no backend. A check that fails is reported, and raises nothing.

    Examples
    --------
    >>> import gpupol
    >>> with gpupol.configure(backend="numpy"):
    ...     gpupol.doctor()["passed"]
    True
    """
    forced = backends.forced()
    reports = {name: _report(name, run=forced in (None, name)) for name in runtime.BACKENDS}
    usable = [name for name in reports if reports[name]["available"] and forced in (None, name)]
    checks = [check for name in usable for check in reports[name]["checks"].values()]
    return {
        "version": gpupol.__version__,
        "python": platform.python_version(),
        "backend": usable[0] if usable else None,
        "forced": forced,
        "passed": bool(usable) and all(check["passed"] for check in checks),
        "backends": reports,
    }


def _report(name: str, run: bool) -> dict[str, Any]:
    found = backends.probe(name)
    if isinstance(found, Unavailable):
        return {"available": False, "reason": found.reason, "fix": found.fix}
    # NumPy is what the others are compared with.
    checks = _checks(found) if run and name != "numpy" else {}
    return {"available": True, "details": found.describe(), "checks": checks}


def _checks(backend: Backend) -> dict[str, dict[str, Any]]:
    checks = {
        kernel.name: _check(partial(largest_error, backend, kernel), kernel.tolerance)
        for kernel in all_kernels()
    }
    for name, measure in (("fft", fft_error), ("streaming", streaming_error)):
        checks[name] = _check(partial(measure, backend), SINGLE_PRECISION)
    return checks


def _check(measure: Callable[[], float], tolerance: float) -> dict[str, Any]:
    unmeasured = {"passed": False, "error": None, "tolerance": tolerance}
    try:
        error = measure()
    except Exception as failure:  # whatever it is, the other checks are still wanted
        return {**unmeasured, "failure": str(failure) or type(failure).__name__}
    if error == float("inf"):
        return {**unmeasured, "failure": "its no-data, or its zeros, are not those of numpy"}
    return {"passed": error <= tolerance, "error": error, "tolerance": tolerance}


AWKWARD_SIZES = ((1, 1), (3, 7), (37, 263), (9, 1031))
"""Smaller than a warp, and just past multiples of the usual blocks."""

SINGLE_PRECISION = 1e-5
_JUNK = 0x7B  # as bytes of a float, about 1e36


def largest_error(
    backend: Backend, kernel: Kernel, sizes: Sequence[tuple[int, int]] = AWKWARD_SIZES
) -> float:
    """The worst difference on the kernel's examples, in the units of `kernel.tolerance`."""
    worst = 0.0
    for seed, size in enumerate(sizes):
        example = kernel.example(np.random.default_rng(seed), *size)
        # The outputs start out unequal, so that an element which is never written shows.
        expected = _outputs(NumpyBackend(), kernel, example, fill=0)
        actual = _outputs(backend, kernel, example, fill=_JUNK)
        worst = max(worst, *(relative_error(actual[name], expected[name]) for name in expected))
    return worst


def fft_error(backend: Backend) -> float:
    """Both ways along each axis, so with every kind of stride, at prime and composite lengths."""
    samples = speckle(np.random.default_rng(0), 5, 37, 64, 3)
    errors = []
    for axis, inverse in itertools.product(range(samples.ndim), (False, True)):
        expected = (np.fft.ifft if inverse else np.fft.fft)(samples.astype(complex), axis=axis)
        with backend.task():
            actual = backend.fft(backend.upload(samples), axis, inverse=inverse)
            errors.append(relative_error(backend.download(actual), expected))
    return max(errors)


def streaming_error(backend: Backend) -> float:
    """A correction in many blocks on several threads, which shows a race between streams."""
    rng = np.random.default_rng(0)
    channels = {name: speckle(rng, 509, 521) for name in QUAD}

    def corrected(name: str) -> np.ndarray:
        unreported = {"progress": None, "backends_used": None}
        with runtime.override(backend=name, threads=4, block_pixels=1 << 14, **unreported):
            return gpupol.correct(gpupol.scene(**channels), angle=17).to_dataarray().values

    return relative_error(corrected(backend.name), corrected("numpy"))


def relative_error(actual: np.ndarray, expected: np.ndarray) -> float:
    """Relative to the largest expected value. Infinite unless both lack the same values."""
    present = np.isfinite(expected)
    same_gaps = np.array_equal(np.isfinite(actual), present)
    if not (same_gaps and np.array_equal(np.isnan(actual), np.isnan(expected))):
        return math.inf
    wanted = expected[present].astype(np.complex128)
    difference = float(np.abs(actual[present] - wanted).max(initial=0))
    scale = float(np.abs(wanted).max(initial=0))
    return difference / scale if scale else math.inf if difference else 0.0


def _outputs(
    backend: Backend, kernel: Kernel, example: dict[str, Any], fill: int
) -> dict[str, np.ndarray]:
    arrays = {name: v.copy() for name, v in example.items() if isinstance(v, np.ndarray)}
    for parameter in kernel.parameters:
        if parameter.name in kernel.outputs and not isinstance(parameter, Updates):
            arrays[parameter.name].reshape(-1).view(np.uint8).fill(fill)
    with backend.task():
        placed = {name: backend.upload(array) for name, array in arrays.items()}
        backend.launch(kernel, **{**example, **placed})
        return {name: backend.download(placed[name]) for name in kernel.outputs}
