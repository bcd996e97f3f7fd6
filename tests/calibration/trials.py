"""One self-calibration of a random radar, and its errors against the truth."""

from dataclasses import replace

import numpy as np

from gpupol.calibration import Blocks, Trihedral, self_calibrate
from tests.calibration import radars
from tests.calibration.radars import X, Y

_QUADRATIC = np.stack([X**0, X, Y, X * X, Y * Y, X * Y], -1).reshape(-1, 6)


def _mapped(covariance, near):
    """The true angle `near`, plus a quadratic through the cells' Bickel-Bates errors."""
    error = (radars.bickel_bates(covariance) - near + 45) % 90 - 45
    return near + (_QUADRATIC @ np.linalg.lstsq(_QUADRATIC, error.ravel())[0]).reshape(X.shape)


def trial(
    seed, angles, swing=0.0, *, symmetry=False, trihedral=False, known=None, ripple=0.0,
    crosstalk_db=-30.0, drift=0.0, ideal=False, imbalance=None, cells_of=None,
    **ground,
):  # fmt: skip
    """The errors are the first scene's. Its angle is `angles[0] + swing (y + 0.3 x)`."""
    rng = np.random.default_rng(seed)
    radar = radars.Radar(rng, crosstalk_db, drift, ideal)
    radar.f = radar.f if imbalance is None else np.array(imbalance)
    shape = swing * (Y + 0.3 * X) + ripple * np.sin(2.5 * np.pi * Y) * np.cos(1.5 * np.pi * X)
    truths = [angle + shape for angle in np.atleast_1d(angles)]
    measured = [(cells_of or radars.cells)(rng, radar, truth, **ground) for truth in truths]
    scenes = [Blocks.of(cells, radars.LOOKS) for cells, _ in measured]
    (cells, noise), truth = measured[0], truths[0]
    if trihedral:
        peak = radars.trihedral(rng, radar, truth.mean(), cells[16, 16])
        scenes[0] = replace(scenes[0], trihedrals=(Trihedral(0, 0, peak, cells[16, 16]),))
    if known:
        scenes[0] = replace(scenes[0], known_angle=(truth.mean(), known))
    found = self_calibrate(scenes, symmetry=symmetry, crosstalk_db=crosstalk_db)

    # As in `process`, the noise that was found is allowed for.
    raw, after = (
        _mapped(cells, truth),
        _mapped(found.calibrated(cells - np.diag(found.noise)), truth),
    )
    crosstalk, copolar = radars.left_in_image(radar, truth, found.at(X[0]), after)
    return found, {
        "raw_angle": np.mean(raw - truth),
        "angle": np.mean(after - truth),
        "angle_less_offset": np.mean(after - truth) - radar.offset,
        "angle_sigmas": np.mean(after - truth) / found.angle_std,
        "raw_shape": np.std(raw - truth),
        "shape": np.std(after - truth),
        "raw_crosstalk": radars.left_in_image(radar, truth, [np.eye(2)] * 2, raw)[0] ** 0.5,
        "crosstalk": crosstalk**0.5,
        "copolar_db": copolar.real * 20 / np.log(10),
        "copolar_deg": np.rad2deg(copolar.imag),
        "noise_db": np.std(10 * np.log10(found.noise / noise)),
    }


def rms(count, *arguments, **options):
    """Over `count` radars. Cross-talk is then in dB."""
    errors = [trial(seed, *arguments, **options)[1] for seed in range(count)]
    found = {name: np.sqrt(np.mean([one[name] ** 2 for one in errors])) for name in errors[0]}
    return found | {name: 20 * np.log10(found[name]) for name in ("raw_crosstalk", "crosstalk")}
