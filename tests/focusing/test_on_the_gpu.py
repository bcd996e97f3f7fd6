"""What focusing asks of a GPU, counted in the compiled code and on the emulator."""

import dataclasses
from collections import Counter

import numpy as np
import pytest

import gpupol
from gpupol.backend.kernel import Launch
from gpupol.ops.echoes.backproject import BACKPROJECT
from gpupol.ops.echoes.pack_echoes import PACK_ECHOES
from tests.cuda.harness import sass
from tests.cuda.harness.plugin import MACHINE
from tests.reference.radar import REFERENCE, Radar, stacked

pytest.importorskip("cupy")
emulated = pytest.mark.skipif(MACHINE is None, reason="counts on the emulator")
IONOSPHERE = {"slant_tec": 100, "field": (20e3, -40e3, -20e3)}


@pytest.mark.parametrize("architecture", [75, 80, 89, 90])
def test_the_inner_loop_of_backprojection_is_short_and_float32(architecture):
    pixels_each = 2
    loops = [loop for loop in sass.loops(BACKPROJECT, architecture) if loop["MUFU.SIN"]]
    assert len(loops) == 2  # with a taper and without
    for loop in loops:
        assert loop["MUFU.SIN"] == pixels_each
        assert sass.float64(loop) == 0
        assert loop.total() <= 125 * pixels_each


def test_neighbouring_threads_of_pack_echoes_store_neighbouring_samples(gpu):
    def written(threads):
        example = PACK_ECHOES.example(np.random.default_rng(0), 3, 40)
        example["lanes"][...] = 7
        moved = {k: gpu.upload(v) if isinstance(v, np.ndarray) else v for k, v in example.items()}
        few = dataclasses.replace(PACK_ECHOES, geometry=lambda _: Launch((1, 1), (threads,)))
        gpu.launch(few, **moved)
        return np.flatnonzero(gpu.download(moved["lanes"]) != 7)

    first = written(1)
    assert first.size >= 3
    np.testing.assert_array_equal(written(32), (first[:, None] + np.arange(32)).ravel())


@emulated
@pytest.mark.parametrize("threads", [1, 16])
def test_backprojection_makes_few_launches_whatever_the_threads(gpu, monkeypatch, threads):
    with gpupol.configure(backend="numpy"):
        echoes = gpupol.simulate_echoes(shape="2048x1024", **REFERENCE)
    silence = np.zeros((2048, 1024), "c8")
    echoes = echoes.assign({n: (echoes[n].dims, silence) for n in ("HH", "HV", "VH", "VV")})
    names = []
    # Counted but not run: the emulator would take minutes.
    monkeypatch.setattr(MACHINE, "launch", lambda name, stream, work: names.append(name))
    monkeypatch.setattr("gpupol.focusing.image._check_heard", lambda totals: {})
    monkeypatch.setattr("gpupol.focusing.nodes.Nodes.unheard", lambda *_: None)
    part = {"lines": "512:1536", "samples": "256:768"}
    with gpupol.configure(threads=threads):
        gpupol.focus(echoes, algorithm="exact", **part, **IONOSPHERE)
    assert "backproject" in names and len(names) < 200


@emulated
@pytest.mark.parametrize("algorithm", ["exact", "fast"])
def test_a_block_stays_on_the_device_and_its_ffts_need_no_copy_or_scaling(gpu, algorithm):
    radar = Radar(prf=400, azimuth_bandwidth=330, pulse_length=5e-6, chirp_rate=1.2e12)
    echoes = dataclasses.replace(radar, pulses=101, samples=65).echoes()
    options = {"lines": "32:64", "samples": "16:48", "weighting": 0.7, **IONOSPHERE}
    activity = MACHINE.watch()
    image = gpupol.focus(echoes, algorithm=algorithm, **options)
    names = [launch.name for launch in activity.launches]
    assert sum(activity.downloads) < 1.1 * stacked(image).nbytes
    around = {names[at + step] for at, n in enumerate(names) if n == "cufft" for step in (-1, 1)}
    own = {"cufft", "pack_echoes", "backproject", "filter_spectra", "migrate", "unpack_image"}
    # Backprojection multiplies by its matched filter, once, between its two FFTs.
    others = Counter(name for name in names if name in around - own)
    assert others.total() == names.count("backproject")
    assert all("multiply" in name for name in others)
