"""Random quad-pol scenes from an imperfect radar, and their truth. It imports nothing of gpupol's.

An image is M[receive, transmit, azimuth, range]. Each seed draws a band, a landscape, a rotation
and a mixture of flaws. Each flaw has a random stream of its own, so it can be left out alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

SHAPE = (360, 240)
FLAWS = ("crosstalk", "imbalance", "delay", "interference", "noise", "ghost", "structure")
LIGHT = 299_792_458.0
# Carrier, bandwidth and sampling rate in Hz, and the share of the PRF that is processed.
RADARS = {
    "P": (435e6, 6e6, 7.5e6, 0.6),
    "L20": (1257e6, 20e6, 24e6, 0.8),
    "L40": (1257e6, 40e6, 48e6, 0.8),
}
# Total power in dB, and the shares of surface, double-bounce and volume scattering.
COVERS = {
    "bare": (-13, 0.88, 0.02, 0.10),
    "crop": (-9, 0.55, 0.15, 0.30),
    "forest": (-4, 0.15, 0.15, 0.70),
    "swamp": (-2, 0.10, 0.55, 0.35),
    "town": (0, 0.25, 0.65, 0.10),
    "sea": (-29, 0.98, 0.00, 0.02),
}
_TOWN, _SEA = (list(COVERS).index(name) for name in ("town", "sea"))


@dataclass
class Case:
    band: str
    channels: dict
    attributes: dict
    angle: np.ndarray
    """The true one-way rotation at the carrier, in degrees at each pixel."""
    predicted: float | None
    flaws: dict
    """For each flaw that the scene has, its size in words."""


def draw(seed, flaws=None, shape=SHAPE):
    """Every third seed is flawless. `flaws` replaces the seed's own mixture."""
    rng, *streams = np.random.default_rng(seed).spawn(1 + len(FLAWS))
    mixture = {FLAWS[rng.integers(len(FLAWS))], *(f for f in FLAWS if rng.random() < 0.15)}
    flaws = (mixture if seed % 3 else ()) if flaws is None else flaws
    own = {name: stream for name, stream in zip(FLAWS, streams, strict=True) if name in flaws}
    band = "P" if seed % 2 else ("L20", "L40")[rng.integers(2)]
    carrier, bandwidth, rate, azimuth_share = RADARS[band]
    offsets, sizes = fft.fftfreq(shape[1], 1 / rate), {}
    window = _taper(fft.fftfreq(shape[0]) / azimuth_share)[:, None] * _taper(offsets / bandwidth)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")

    reach = 150 if band == "P" else 25
    mean = rng.uniform(-reach, reach)
    angle = mean + np.tensordot(
        rng.normal(0, reach / 80, 5), [x, y, x * x, y * y / 2, x * y / 2], 1
    )
    predicted = angle.mean() + rng.uniform(-20, 20) if rng.random() < 0.5 else None
    if "structure" in own:
        feature, sizes["structure"] = _arc_or_bubble(own["structure"], y, x)
        angle = angle + feature

    def through_ionosphere(scattering):
        """The range spectrum. The mean angle falls as 1/f², which is exact for a uniform one."""
        image = fft.ifft2(fft.fft2(scattering) * window)
        spectrum = fft.fft(_rotated(image, angle - mean))
        return _rotated(spectrum, mean / (1 + offsets / carrier) ** 2)

    # Unequal noise and ghosts matter over dark water, so half of all scenes have a coast.
    sea = x + rng.uniform(-0.3, 0.3) * y > (rng.uniform(-0.2, 0.6) if rng.random() < 0.5 else 9)
    m = through_ionosphere(_landscape(rng, sea))
    if "ghost" in own:
        # The echo of the pulse before, which had the other polarisation.
        db = own["ghost"].uniform(-28, -18)
        m += _amplitude(db) * through_ionosphere(_landscape(own["ghost"], sea & False))[:, ::-1]
        sizes["ghost"] = f"{db:.0f} dB"
    m = _sandwich(*_distortion(own, sizes, offsets, bandwidth), m)

    noise_db = np.full((2, 2), rng.uniform(-30, -23))
    if "noise" in own:
        extra = own["noise"].uniform(0.5, 2) * own["noise"].choice([-1, 1])
        noise_db += extra * (1 - np.eye(2)) + own["noise"].normal(0, 0.2, (2, 2))
        sizes["noise"] = f"{extra:+.1f} dB in HV and VH"
    # Drawn as a two-dimensional spectrum.
    added = _amplitude(noise_db)[..., None, None] * _speckle(rng, m.shape) * angle.size**0.5
    if "interference" in own:
        sizes["interference"] = _interfere(own["interference"], added, offsets, bandwidth)

    m = fft.ifft(m + fft.ifft(added * window, axis=2))
    channels = {"hh": m[0, 0], "hv": m[1, 0], "vh": m[0, 1], "vv": m[1, 1]}
    attributes = {
        "center_frequency": carrier,
        "range_bandwidth": bandwidth,
        "range_spacing": LIGHT / (2 * rate),
    }
    return Case(band + " coast" * bool(sea.any()), channels, attributes, angle, predicted, sizes)


def _amplitude(db):
    return np.float32(10 ** (np.asarray(db) / 20))


def _speckle(rng, shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5


def _phase(rng, shape=None):
    return np.exp(2j * np.pi * rng.random(shape))


def _taper(position):
    return np.where(abs(position) <= 0.5, 1 + 0.3 * np.cos(2 * np.pi * position), 0).astype("f")


def _sandwich(left, right, m):
    """The matrix product left M right. Their entries broadcast against an image."""
    left, right = (np.asarray(side).astype(np.complex64) for side in (left, right))
    m = np.array([left[i, 0] * m[0] + left[i, 1] * m[1] for i in (0, 1)])
    return np.stack([m[:, 0] * right[0, j] + m[:, 1] * right[1, j] for j in (0, 1)], axis=1)


def _rotated(m, degrees):
    radians = np.deg2rad(degrees).astype("f")
    turn = [[np.cos(radians), np.sin(radians)], [-np.sin(radians), np.cos(radians)]]
    return _sandwich(turn, turn, m)


def _landscape(rng, sea, parcels=24):
    """Reciprocal scattering from parcels of land, each with its own mechanisms and orientation."""
    shape = sea.shape
    centres = rng.random((2, parcels, 1, 1)) * np.reshape(shape, (2, 1, 1, 1))
    rows, cols = np.ogrid[: shape[0] : 2, : shape[1] : 2]
    nearest = np.argmin((rows - centres[0]) ** 2 + (cols - centres[1]) ** 2, axis=0)
    parcel = np.where(sea, parcels, nearest.repeat(2, 0).repeat(2, 1)[: shape[0], : shape[1]])
    cover = np.append(rng.choice(rng.choice(_SEA, 3, replace=False), parcels), _SEA)
    decibels, *shares = np.array(list(COVERS.values()))[cover].T
    surface, bounce, volume = np.sqrt(shares, dtype="f")[:, parcel]
    bragg = rng.uniform(-0.35, -0.1, parcels + 1).astype("f")[parcel]
    fresnel = (rng.uniform(0.1, 0.5, parcels + 1) * _phase(rng, parcels + 1)).astype("F")[parcel]
    a, b, *cloud = _speckle(rng, (5, *shape))
    odd = surface * a + fresnel * bounce * b + volume * cloud[0] / 2**0.5
    even = bragg * surface * a + bounce * b + volume * cloud[1] / 2
    cross = volume * cloud[2] / 2
    # Slopes, and walls that do not face the track, turn the basis of polarisation.
    tilt = rng.normal(0, np.select([cover == _TOWN, cover == _SEA], [0.5, 0], 0.1)).astype("f")
    cos, sin = np.cos(tilt)[parcel], np.sin(tilt)[parcel]
    even, cross = cos * even + sin * cross, cos * cross - sin * even
    texture = np.select([cover == _TOWN, cover == _SEA], [7, 0], 2).astype("f")[parcel]
    level = (decibels + rng.normal(0, 1.5, parcels + 1)).astype("f")[parcel]
    gain = _amplitude(level + texture * rng.standard_normal(shape, np.float32)) / 2**0.5
    return gain * np.array([[odd + even, cross], [cross, odd - even]])


def _arc_or_bubble(rng, y, x):
    heading, height, width = rng.uniform(0, np.pi), rng.uniform(2, 8), rng.uniform(0.05, 0.2)
    across = (y * np.cos(heading) + x * np.sin(heading) - rng.uniform(-0.6, 0.6)) / width
    if rng.random() < 0.5:
        return height * np.exp(-(across**2) / 2), f"an arc of {height:.1f}°"
    return -height * (1 - np.tanh(5 * (abs(across) - 1))) / 2, f"a bubble of {height:.1f}°"


def _distortion(own, sizes, offsets, bandwidth):
    """R and T at each frequency of the range spectrum."""
    sides = np.zeros((2, 2, 2, offsets.size), complex) + np.eye(2)[..., None]
    if rng := own.get("crosstalk"):
        db = rng.uniform(-35, -22)
        leaks = _amplitude(db - rng.uniform(0, 4, (2, 2, 1))) * _phase(rng, (2, 2, 1))
        sides[:, 0, 1], sides[:, 1, 0] = leaks
        sizes["crosstalk"] = f"{db:.0f} dB"
    if rng := own.get("imbalance"):
        db, degrees = rng.uniform(-1, 1, 2), rng.uniform(-1, 1, 2) * rng.choice([5, 20, 60])
        sides[:, 1, 1] *= (_amplitude(db) * np.exp(1j * np.deg2rad(degrees)))[:, None]
        sizes["imbalance"] = f"{db.round(1)} dB at {degrees.round()}°"
    if rng := own.get("delay"):
        late = rng.uniform(0.01, 0.15) * rng.choice([-1, 1]) * rng.uniform(0.5, 1, 2) / bandwidth
        ramps = np.exp(-2j * np.pi * late[:, None] * offsets)
        sides[0, 1] *= ramps[0]
        sides[1, :, 1] *= ramps[1]
        sizes["delay"] = f"{(late * 1e9).round(1)} ns"
    return sides


def _interfere(rng, spectrum, offsets, bandwidth):
    """Add a polarised source on the ground: a steady tone, or noise over part of the band."""
    db, width = rng.uniform(-25, -8), rng.choice([0, rng.uniform(0.02, 0.3)])
    distance = abs(offsets / bandwidth - rng.uniform(-0.35, 0.35))
    bins = np.flatnonzero(distance <= max(width / 2, distance.min()))
    wave = _speckle(rng, (2, spectrum.shape[2], bins.size))
    alike = rng.random() < 0.7
    if alike:  # after the H and the V pulse, but for a phase
        wave[1] = wave[0] * _phase(rng)
    tilt = rng.uniform(0, np.pi / 2)
    jones = np.array([np.cos(tilt), np.sin(tilt) * _phase(rng)])[:, None, None, None]
    spectrum[..., bins] += (
        jones * wave * _amplitude(db) * offsets.size * (wave.shape[1] / bins.size) ** 0.5
    )
    return f"{db:.0f} dB over {width:.0%} of the band{', alike' * alike}"
