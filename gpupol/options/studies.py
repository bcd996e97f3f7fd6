"""The options of `study estimators` and `study signatures`."""

from dataclasses import dataclass
from typing import Any

from gpupol.options.declaration import Count, File, Number, Numbers, Option, Text
from gpupol.options.faraday import ESTIMATOR, PREDICTED_ANGLE
from gpupol.options.polarimetry import DISTORTION, LOOKS
from gpupol.options.simulation import SEED
from gpupol.options.values import as_sweep


@dataclass(frozen=True)
class Sweep(Numbers):
    most: int = 181

    def checked(self, value: Any, flag: str) -> Any:
        return as_sweep(value, flag, low=self.low, high=self.high, most=self.most)


class Steps(tuple[float, ...]):
    """An even sweep, which help shows by its ends."""

    def __repr__(self) -> str:
        return f"({self[0]:g}, {self[1]:g}, ..., {self[-1]:g})"


_ANGLES = Sweep("degrees", -720, 720)
_COVERS = (
    "bare-soil, pasture, upland-forest, swamp-forest, plantation, conifers, rough-surface, "
    "double-bounce, canopy, or a sum like '0.7*canopy + 0.3*double-bounce(0.8,170)'"
)
_OWN_GROUND = (
    Option(
        "cover_file",
        File("CSV"),
        "Your own land-cover classes, in the columns name, hh_db, hv_db, vv_db, phase_deg and "
        "correlation. The columns may come in any order, separated by commas, semicolons or tabs. "
        "Other columns, and lines above the header, are skipped. Save the file as UTF-8 or UTF-16 "
        "to keep accented names.",
    ),
    PREDICTED_ANGLE.but(
        help="The scene's own one-way angle in degrees, good to ±45°. It resolves the 90° "
        "ambiguity of the rotation that is taken out first."
    ),
)

ESTIMATOR_SWEEPS = (
    Option(
        "snr",
        Sweep("dB", -40, 200),
        "The signal-to-noise ratios to sweep, in dB.",
        Steps(range(0, 21, 2)),
    ),
    Option(
        "imbalance",
        Sweep("dB", -20, 20),
        "The amplitude imbalances to sweep, in dB, on transmit and on receive.",
        Steps(n / 10 for n in range(11)),
    ),
    Option(
        "imbalance_phase",
        Sweep("degrees", -180, 180),
        "The phase imbalances to sweep, in degrees, on transmit and on receive.",
        Steps(range(11)),
    ),
    Option(
        "crosstalk",
        Sweep("dB", -200, -3),
        "The cross-talk levels to sweep, in dB, in all four terms.",
        Steps(range(-40, -9, 2)),
    ),
    Option(
        "true_angle",
        _ANGLES,
        "The one-way angles to sweep, in degrees, on the radar of --distortion and --system-snr.",
        Steps(range(-45, 46)),
    ),
)
STUDY_ESTIMATORS = (
    Option("cover", Text("NAME"), f"The land-cover class: {_COVERS}. By default it is bare-soil."),
    *_OWN_GROUND,
    ESTIMATOR.but(help="The estimators to compare, by name, or all.", default="all"),
    Option(
        "angle",
        Number("degrees", -720, 720),
        "The one-way angle in degrees, in every sweep but that of --true-angle.",
        10.0,
    ),
    LOOKS.but(default=(10, 10)),
    Option("cells", Count(10, 50_000), "The number of cells behind each figure.", 2000),
    *ESTIMATOR_SWEEPS,
    DISTORTION.but(
        help="The radar for the sweep of --true-angle, as in a TOML distortion file. By default it "
        "has 0.5 dB and 1° of imbalance, and -25 dB of cross-talk."
    ),
    Option(
        "system_snr",
        Number("dB", -40, 200),
        "The signal-to-noise ratio in dB for the sweep of --true-angle.",
        20.0,
    ),
    SEED,
)
STUDY_SIGNATURES = (
    Option(
        "cover",
        Text("NAME", "str or sequence of str", repeatable=True),
        f"The land-cover classes: {_COVERS}. measured stands for the first six, which are the "
        "default, and models for the next three.",
    ),
    *_OWN_GROUND,
    Option(
        "true_angle",
        Sweep("degrees", -720, 720, most=721),
        "The degrees of one-way rotation, or of azimuth slope.",
        Steps(range(91)),
    ),
    Option(
        "noise_floor",
        Sweep("dB", -120, 100, most=8),
        "The noise power in each channel, in the same dB as the backscatter.",
        -30.0,
    ),
)
