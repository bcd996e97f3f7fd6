"""Draws every picture of the manual from the simulator: `python docs/figures/make.py [NAME...]`."""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc
from PIL import Image
from scipy import fft, signal

import gpupol
from gpupol.constants import SHELL_HEIGHT, SPEED_OF_LIGHT
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import track_of
from gpupol.ionosphere import field
from gpupol.scenes.channels import channels_of, scene_from
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import through_screen

P_BAND, FIELD = 435e6, 42e3
SENSOR = {"field_along_look": FIELD, "faraday_sign": 1}
_NOISE = 0.02
"""In each of I and Q: a noise floor of -31 dB."""
INK, BLUE, GREY = "#1f2933", "#2b6cb0", "#7b8794"


def panels(*titles: str, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(size, layout="constrained")
    axes = np.atleast_1d(figure.subplots(1, len(titles))).tolist()
    for each, title in zip(axes, titles, strict=True):
        each.set(title=title, xticks=[], yticks=[])
    return figure, axes


def multilooked(values: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    return (
        xr.DataArray(values, dims=("a", "r"))
        .coarsen(a=looks[0], r=looks[1], boundary="trim")
        .mean()
        .values
    )


def pauli(scene: xr.Dataset, looks: tuple[int, int]) -> np.ndarray:
    """Amplitudes of double bounce, volume and surface, as red, green and blue."""
    hh, hv, vv = (scene[name].values for name in ("HH", "HV", "VV"))
    parts = hh - vv, 2 * hv, hh + vv
    return np.sqrt(np.dstack([multilooked(abs(part) ** 2, looks) for part in parts]))


def stretched(image: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Each colour scaled as it would be for `like`, so that two images can be compared."""
    return np.clip(image / (1.25 * np.percentile(like, 97, axis=(0, 1))), 0, 1) ** 0.8


def before_and_after() -> Figure:
    scene = gpupol.simulate_scene(
        shape=1600, angle=(28, 6, -8), ripple=2, cover="landscape"
    ).compute()
    result = gpupol.process(scene)
    figure, axes = panels("As received", "Faraday rotation, measured", "Corrected", size=(10, 3.4))
    before, after = (pauli(each, (5, 5)) for each in (scene, result))
    for each, image in (axes[0], before), (axes[2], after):
        each.imshow(stretched(image, after))
    figure.colorbar(axes[1].imshow(result["angle"]), ax=axes[1], label="degrees", shrink=0.85)
    return figure


def process_flow() -> Figure:
    stages = {
        "Check": "a sample tests the\nmodel, and finds\ninterference",
        "Multilook": "first pass: the\nangle in each cell\n(--calibrate)",
        "Fit": "a smooth map,\nwith its error\n(--scintillation)",
        "Resolve": "the 90° ambiguity,\nfrom sub-bands or\na prediction",
        "TEC": "from the map and\nthe geomagnetic\nfield",
        "Correct": "second pass: rotation\nand dispersion\n(--phase)",
    }
    figure = Figure((10, 1.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-0.5, len(stages) - 0.5), ylim=(0, 1))
    axes.axis("off")
    box = {"boxstyle": "round,pad=0.5", "facecolor": BLUE, "edgecolor": "none"}
    for x, (name, detail) in enumerate(stages.items()):
        axes.text(x, 0.78, name, ha="center", va="center", color="white", weight="bold", bbox=box)
        axes.text(x, 0.52, detail, ha="center", va="top", color=INK, size=9)
        if x:
            arrow = {"arrowstyle": "->", "color": GREY}
            axes.annotate("", (x - 0.33, 0.78), (x - 0.67, 0.78), arrowprops=arrow)
    return figure


def thin_shell() -> Figure:
    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-170, 900), ylim=(-70, 730), aspect="equal")
    axes.axis("off")
    shell, satellite, target = SHELL_HEIGHT / 1e3, np.array([0, 666]), np.array([450, 0])
    pierce = target + (satellite - target) * shell / satellite[1]
    axes.axhspan(-70, 0, color="#c9b79c")
    axes.axhspan(shell - 14, shell + 14, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(*satellite, "s", *pierce, "o", color=INK)
    axes.plot([pierce[0]] * 2, [shell, shell + 210], ":", color=GREY)
    zenith = np.rad2deg(np.arctan2(target[0], satellite[1]))
    axes.add_patch(Arc(tuple(pierce), 260, 260, theta1=90, theta2=90 + zenith, color=GREY))
    for start, end, colour in (
        (satellite, target, INK),
        (pierce, pierce + np.array([-60, -190]), BLUE),
    ):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour})
    labels = {
        "satellite": (25, 670),
        "χ": (160, 500),
        "pierce point": (235, 385),
        "thin shell, 350 km up": (590, 385),
        "line of sight, k": (390, 130),
        "geomagnetic field, B": (-150, 190),
        "slant TEC = vertical TEC / cos χ\n\nΩ = K (B·k) slant TEC / f²": (430, 540),
    }
    for text, place in labels.items():
        axes.text(*place, text, color=INK)
    return figure


def point_target() -> Figure:
    echoes = gpupol.simulate_echoes(slant_tec=150, field="look", aperture=6e3).compute()
    (line, sample), titles = (
        echoes.truth["centre"],
        ("HH", "VH, one angle removed", "VH, with the PMF"),
    )
    options = {"lines": (line - 32, line + 32), "samples": (sample - 32, sample + 32)}
    options |= {"slant_tec": 150, "field": echoes.truth["field"]}
    plain, pmf = (gpupol.focus(echoes, method=m, **options) for m in ("traditional", "pmf"))
    figure, axes = panels(*titles, size=(9, 3))
    for each, image in zip(axes, (pmf["HH"], plain["VH"], pmf["VH"]), strict=True):
        fine = signal.resample(signal.resample(image.values, 512, axis=0), 512, axis=1)
        decibels = 20 * np.log10(abs(fine[176:336, 176:336]) + 1e-9)
        shown = each.imshow(decibels, vmin=-50, vmax=0, cmap="magma")
    figure.colorbar(shown, ax=axes, label="dB", shrink=0.85)
    return figure


def p_band_scene(shape: tuple[int, int], tec: float, snr: float) -> xr.Dataset:
    angle = tec * field.degrees_per_tecu(FIELD, P_BAND, 1)
    options = {"frequency": P_BAND, "dispersive": True, "cover": "landscape"}
    return gpupol.simulate_scene(shape=shape, angle=angle, snr=snr, **options).compute()


def scintillation() -> Figure:
    clean = p_band_scene((8192, 512), 8, 25)
    disturbed = gpupol.scintillation_apply(clean, ckl=3e33, **SENSOR)
    scenes = [gpupol.process(disturbed, scintillation=wanted, **SENSOR) for wanted in (False, True)]
    images = [pauli(scene, (4, 1)) for scene in scenes]
    # The town, where the blur shows best.
    brightness = multilooked(images[1][..., 0], (64, 64))[6:-6, 2:-2]
    row, col = 64 * (
        np.array(np.unravel_index(brightness.argmax(), brightness.shape)) + np.array([6, 2])
    )
    part = np.s_[row - 100 : row + 150, col - 110 : col + 170]
    figure, axes = panels("process", "process --scintillation", size=(8, 3.8))
    for each, image in zip(axes, images, strict=True):
        each.imshow(stretched(image[part], images[1][part]))
    return figure


def one_pass(tec: float, gradients: tuple[float, float], seed: int) -> xr.Dataset:
    """Through slant TEC with these changes, from end to end of the scene, in azimuth and range."""
    channels, metadata = channels_of(p_band_scene((6144, 384), tec, np.inf), "A pass")
    shape = channels.shape
    layer = ScreenGeometry.at(track_of(metadata, shape)[0], SHELL_HEIGHT)
    corners = np.add.outer(*(np.array([-0.5, 0.5]) * change for change in gradients))
    degrees = np.rad2deg(corners * field.radians_per_tecu(P_BAND))
    screen = Surface(degrees, *(np.array([0.0, size]) for size in shape))
    rotation = field.rotation_per_phase(metadata, FIELD, P_BAND)
    scene = scene_from(through_screen(channels, layer, screen, rotation), metadata.attrs)
    offsets = fft.fftfreq(shape.range, 2 * scene.attrs["range_spacing"] / SPEED_OF_LIGHT)
    advance = np.exp(1j * tec * field.radians_per_tecu(P_BAND + offsets)).astype(np.complex64)
    rng = np.random.default_rng(seed)

    def received(channel: xr.DataArray) -> xr.DataArray:
        noise = _NOISE * rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        return channel.copy(data=fft.ifft(fft.fft(channel.values) * advance) + noise)

    return scene.map(received, keep_attrs=True)


def interferogram() -> Figure:
    passes = one_pass(24, (0.06, 0.2), seed=1), one_pass(20, (-0.06, -0.15), seed=2)
    figure, axes = panels("process", "process --phase", size=(8, 3.6))
    for each, phase in zip(axes, (False, True), strict=True):
        first, second = (gpupol.process(p, phase=phase, **SENSOR)["HH"].values for p in passes)
        fringes = multilooked(first * second.conj(), (24, 3))
        radians = np.angle(fringes * fringes.sum().conj())
        shown = each.imshow(
            radians,
            cmap="twilight_shifted",
            vmin=-np.pi,
            vmax=np.pi,
            aspect="auto",
            interpolation="nearest",
        )
    figure.colorbar(shown, ax=axes, label="interferometric phase, radians", shrink=0.85)
    return figure


FIGURES = before_and_after, process_flow, thin_shell, point_target, scintillation, interferogram

if __name__ == "__main__":
    warnings.simplefilter("ignore", gpupol.GpupolWarning)
    for draw in FIGURES:
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            path = Path(__file__).with_name(f"{draw.__name__}.png")
            draw().savefig(path, dpi=96)
            Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)
