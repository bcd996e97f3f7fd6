"""`study contamination`: the leakage between channels that one angle for a whole aperture leaves.

After Gilman and Tsynkov, "Cross-Channel Contamination of PolSAR Images due to Frequency Dependence
of Faraday Rotation Angle". The angle varies with fast time t and slow time s, each from -½ to ½.
Where r(t, s) of it is left uncorrected, the image kernel splits into W0, W1 and W2: the transforms
of cos² r, cos r sin r and sin² r.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import roots_legendre

from gpupol.constants import FARADAY_K, NANOTESLA, TECU
from gpupol.errors import UsageError
from gpupol.options.declaration import takes
from gpupol.options.focusing import STUDY_CONTAMINATION
from gpupol.options.values import as_number
from gpupol.scenes import attributes

_METHODS = ("traditional", "pmf")
_BIOMASS_EXPONENT = 2.4
"""From the paper: biomass goes as this power of HV."""
_SMALL_Q = 0.1
"""A judgement: above this, the paper's first-order formula for biomass is flagged."""
_LARGEST_SWING = 50.0
"""Radians over the aperture or the band. A judgement, to bound the cost of the widening kernels."""
_STEPS_PER_CELL = 16
_SPARE_CELLS = 5
_TEC_FACTORS = np.arange(1, 21) / 10
_RATIOS = {
    "w2_ratio": "‖W2‖²/‖W0‖²",
    "w2_pixel_ratio": "‖W2‖²/‖W0‖² within one pixel",
    "q": "Q = ½‖W1‖²/‖W0‖²",
    "trihedral_ratio": "trihedral VH/HH within two cells",
    "biomass_factor": "apparent over true biomass",
}


@takes(STUDY_CONTAMINATION)
def study_contamination(
    *,
    frequency: float = 300e6,
    range_bandwidth: float = 8e6,
    platform_height: float = 500e3,
    incidence: float = 60.0,
    aperture: float = 50e3,
    tec: float = 50.0,
    field_along_look: float = 50e3,
    field_along_track: float = 0.0,
    tec_error: float = 0.01,
    power_ratio: float = 10.0,
) -> xr.Dataset:
    """Leakage after traditional focusing, and after the polarimetric matched filter (PMF).

    The defaults are the system of Gilman and Tsynkov. The ground is flat.

    Returns
    -------
    xarray.Dataset
        On `focusing`: `eta_range`, `eta_azimuth`, the leakage ratios and `biomass_factor`. The
        last two kinds are also given against `tec`, as `<name>_by_tec`. The magnitudes `w0`, `w1`
        and `w2` are on (`focusing`, `azimuth`, `range`), in resolution cells, with the ideal peak
        at 1.

    Raises
    ------
    UsageError
        If an option is out of bounds, or the angle changes by over 50 rad within one aperture.

    Examples
    --------
    >>> import gpupol
    >>> study = gpupol.study_contamination()
    >>> round(float(study.q.sel(focusing="traditional")), 3)
    0.02
    """
    options = dict(locals())
    as_number(range_bandwidth, "--range-bandwidth (Hz)", low=1e4, high=frequency / 2)
    as_number(aperture, "--aperture (m)", low=100, high=platform_height)
    if 0 < math.hypot(field_along_look, field_along_track) < 100:
        raise UsageError("The field's components are in nT, like 50000 for 50 µT.")
    secant = 1 / math.cos(math.radians(incidence))
    per_nanotesla = FARADAY_K * NANOTESLA * tec * secant * TECU / frequency**2
    centre = per_nanotesla * field_along_look
    whole = _Residual(
        eta_azimuth=abs(per_nanotesla * field_along_track) * aperture / (platform_height * secant),
        eta_range=2 * abs(centre) * range_bandwidth / frequency,
    )
    if max(whole.swings) > _LARGEST_SWING:
        raise UsageError(
            f"The angle changes by {max(whole.swings):.0f} rad within one aperture, and this study "
            f"stops at {_LARGEST_SWING:.0f}. Check --frequency, --range-bandwidth and --tec."
        )
    residuals = [whole, whole.scaled(abs(tec_error))]
    result = xr.merge([_summary(residuals, tec, power_ratio), _kernels(residuals)])

    warnings = []
    if result["q"].max() > _SMALL_Q or max(whole.swings) > math.pi:
        warnings.append(
            "The leakage is large, and the biomass error is a formula for small leakage. "
            "Do not read it as a figure."
        )
    results = {"angle_deg": math.degrees(centre), "slant_tec": tec * secant}
    result.attrs = attributes.result_attrs(
        {}, "study contamination", options, results=results, warnings=warnings
    )
    return result.assign_coords(focusing=list(_METHODS))


@dataclass(frozen=True)
class _Residual:
    """r = η_A s + η_R t, in radians: the angle, less its value at the centre."""

    eta_azimuth: float
    eta_range: float

    @property
    def swings(self) -> tuple[float, float]:
        return self.eta_azimuth, self.eta_range

    def scaled(self, factor: float) -> "_Residual":
        return _Residual(factor * self.eta_azimuth, factor * self.eta_range)

    def weights(self, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        """cos² r, cos r sin r and sin² r, on (3, s, t)."""
        angle = self.eta_azimuth * s[:, None] + self.eta_range * t
        cos, sin = np.cos(angle), np.sin(angle)
        return np.array([cos * cos, cos * sin, sin * sin])

    def energies(self) -> np.ndarray:
        """Of W0, W1 and W2 over the whole image, which by Parseval is that of their weights."""
        (s, ds), (t, dt) = (_nodes(4 * swing) for swing in self.swings)
        return ds @ self.weights(s, t) ** 2 @ dt

    def kernels(self, azimuth: np.ndarray, range_: np.ndarray) -> np.ndarray:
        """W0, W1 and W2 on (3, azimuth, range), at offsets in resolution cells."""
        (s, ds), (t, dt) = (
            _nodes(2 * swing + 2 * math.pi * abs(offsets).max())
            for swing, offsets in zip(self.swings, (azimuth, range_), strict=True)
        )
        along = ds * np.exp(2j * math.pi * np.outer(azimuth, s))
        across = dt * np.exp(2j * math.pi * np.outer(range_, t))
        return along @ self.weights(s, t) @ across.T

    def near_peak(self, cells: int) -> np.ndarray:
        """The kernels within `cells` of the peak, scaled so that squares sum to energies."""
        nodes, widths = _nodes(4 * math.pi * cells)
        offsets = 2 * cells * nodes
        return self.kernels(offsets, offsets) * 2 * cells * np.sqrt(np.outer(widths, widths))


def _nodes(radians: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on ±½, enough for a phase that changes by `radians`."""
    nodes, weights = roots_legendre(16 + math.ceil(radians / 2))
    return nodes / 2, weights / 2


def _ratios(residual: _Residual, power_ratio: float) -> list[float]:
    """In the order of `_RATIOS`."""

    def energy(kernel: np.ndarray) -> float:
        return float(np.sum(abs(kernel) ** 2))

    whole, pixel, (w0, w1, w2) = residual.energies(), residual.near_peak(1), residual.near_peak(2)
    q = whole[1] / (2 * whole[0])
    return [
        whole[2] / whole[0],
        energy(pixel[2]) / energy(pixel[0]),
        q,
        # A trihedral is seen as F(2r), so VH is sin 2r and HH is cos 2r.
        energy(2 * w1) / energy(w0 - w2),
        (1 + q * power_ratio) ** _BIOMASS_EXPONENT,
    ]


def _summary(residuals: list[_Residual], tec: float, power_ratio: float) -> xr.Dataset:
    result = xr.Dataset(coords={"tec": ("tec", tec * _TEC_FACTORS, {"units": "TECU"})})
    for name, meaning in (("eta_range", "η_R"), ("eta_azimuth", "η_A")):
        attrs = {"units": "radian", "long_name": f"{meaning} left uncorrected"}
        result[name] = "focusing", [getattr(residual, name) for residual in residuals], attrs
    own = np.array([_ratios(residual, power_ratio) for residual in residuals])
    swept = np.array([[_ratios(r.scaled(f), power_ratio) for f in _TEC_FACTORS] for r in residuals])
    for number, (name, meaning) in enumerate(_RATIOS.items()):
        attrs = {"units": "1", "long_name": meaning}
        result[name] = "focusing", own[:, number], attrs
        result[f"{name}_by_tec"] = ("focusing", "tec"), swept[..., number], attrs
    return result


def _kernels(residuals: list[_Residual]) -> xr.Dataset:
    # A residual of slope η moves energy η/π cells to either side.
    reaches = [math.ceil(swing / math.pi) + _SPARE_CELLS for swing in residuals[0].swings]
    offsets = [
        np.arange(-n * _STEPS_PER_CELL, n * _STEPS_PER_CELL + 1) / _STEPS_PER_CELL for n in reaches
    ]
    magnitudes = np.array([abs(residual.kernels(*offsets)) for residual in residuals])
    dims = "azimuth", "range"
    return xr.Dataset(
        {f"w{n}": (("focusing", *dims), magnitudes[:, n], {"units": "1"}) for n in range(3)},
        {d: (d, x, {"units": "resolution cell"}) for d, x in zip(dims, offsets, strict=True)},
    )
