"""Quad-pol PMF backprojection against fastsar's exact backprojection of one channel.

Both form the same number of pixels from the same antenna positions and targets, in memory, on
every core, range compression included. Each is first checked against its own float64 sum.
"""

import json
import sys
from pathlib import Path

import numpy as np

import gpupol
from benchmarks.measure import Targets, best_seconds, peer_python, run_command, scratch
from gpupol.focusing.plan import Plan, plan_focus
from gpupol.scenes.channels import CHANNELS
from tests.reference.direct import direct_integral
from tests.reference.radar import REFERENCE

SYSTEM = {**REFERENCE, "field": (20e3, -40e3, -20e3)}
ECHOES, IMAGE = np.array([2048, 1024]), np.array([1024, 512])
"""The aperture is three times as long as the echoes, so every pixel uses every pulse."""
TARGETS = 12
ACCURACY_DB, SPEED_UP = -50, 4


def main() -> int:
    rng = np.random.default_rng(0)
    targets = rng.uniform(-0.49, 0.49, (TARGETS, 2)) * IMAGE
    checked = np.round(targets).astype(int)
    corner = (ECHOES - IMAGE) // 2
    (top, left), (bottom, right) = corner.tolist(), (corner + IMAGE).tolist()
    options = {name: SYSTEM[name] for name in ("slant_tec", "field")}
    options |= {"method": "pmf", "lines": (top, bottom), "samples": (left, right)}

    with gpupol.configure(backend="cpu"):
        echoes = gpupol.simulate_echoes(target=targets.tolist(), shape=ECHOES, **SYSTEM).compute()
        plan = plan_focus(echoes, **options)
        image = gpupol.focus(echoes, algorithm="exact", **options)
        exact = direct_integral(plan, (checked + ECHOES // 2).tolist())
        seconds = best_seconds(lambda: gpupol.focus(echoes, algorithm="exact", **options), 2)
    pixels = tuple((checked + IMAGE // 2).T)
    error = [image[name].to_numpy()[pixels] - exact[name] for name in CHANNELS]
    error_db = 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(list(exact.values())))
    peers = peer_results(plan, slice(None), IMAGE, targets, "exact")

    work = IMAGE.prod() * ECHOES[0] / 1e9
    print(f"{'':<36}{'error, dB':>10}   G pixel-pulses a second for each channel")
    print(f"{'gpupol, quad-pol PMF':<36}{error_db:>10.1f}   {len(CHANNELS) * work / seconds:.2f}")
    for name, peer in peers.items():
        print(f"{'fastsar, ' + name:<36}{peer['error_db']:>10.1f}   {work / peer['seconds']:.2f}")

    results = Targets()
    results.at_most("gpupol's error, dB", error_db, ACCURACY_DB)
    # The rival is fastsar's fastest setting that is accurate enough, even if less so than ours.
    accurate = [peer for peer in peers.values() if peer["error_db"] <= ACCURACY_DB]
    if not accurate:
        sys.exit(f"No setting of fastsar reached {ACCURACY_DB} dB, so there is nothing to compare.")
    speed_up = len(CHANNELS) * min(peer["seconds"] for peer in accurate) / seconds
    results.at_least(
        "rate for each channel, over fastsar's best within that error", speed_up, SPEED_UP
    )
    return results.exit_code()


def peer_results(
    plan: Plan, pulses: slice, shape: np.ndarray, targets: np.ndarray, mode: str
) -> dict[str, dict]:
    """fastsar takes a spectrum for each pulse, and forms a grid on the ground."""
    train, (line, sample) = plan.acquisition.trains[0], np.array(plan.grid.shape) // 2
    centre = plan.grid.ground(line, sample)
    steps = plan.grid.ground([line + 1, line], [sample, sample + 1]) - centre
    # Just enough frequencies for the image's ranges not to wrap.
    offsets = np.linspace(-0.5, 0.5, shape[1]) * train.pulse.bandwidth
    python = peer_python("fastsar", ["fastsar==0.1.8"])
    with scratch() as folder:
        np.savez(
            folder / "job.npz",
            antennas=train.position[pulses] - centre,
            frequencies=train.pulse.frequency + offsets,
            shape=shape,
            spacing=np.linalg.norm(steps, axis=1),
            targets=targets,
            checked=np.round(targets).astype(int),
        )
        script = Path(__file__).with_name("focusing_peer.py")
        return json.loads(run_command([python, script, folder, mode]).output)


if __name__ == "__main__":
    sys.exit(main())
