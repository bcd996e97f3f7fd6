"""What `--phase` and `--scintillation` add to the time of `process` on a BIOMASS frame.

TMPDIR=/dev/shm python -m benchmarks.phase [AxR]
"""

import json
import sys

import gpupol
from benchmarks.measure import GPUPOL, Targets, run_command, scratch
from gpupol.options.values import as_pair
from tests.reference import orbits

_BANDS = {"range_bandwidth": 6e6, "range_spacing": 19.8, "azimuth_bandwidth": 850.0}


def main() -> int:
    shape = as_pair(sys.argv[1] if len(sys.argv) > 1 else "21000x1300", "The shape")
    scene = gpupol.simulate_scene(
        shape=shape, frequency=435e6, angle=(110, 3, 2, 0.5), dispersive=True, **_BANDS
    )
    orbit = {name: orbits.attrs()[name] for name in ("orbit", "start_time", "look_side")}
    scene = scene.assign_attrs(orbit, near_range=770e3, platform_height=700e3, faraday_sign=1)
    targets = Targets()
    with scratch() as folder:

        def seconds(*options: str) -> float:
            command = [*GPUPOL, "process", folder / "in", folder / "out", "--overwrite", "--json"]
            runs = [run_command([*command, *options]) for _ in range(2)]
            fields = json.loads(runs[0].output)
            assert fields.get("phase_corrected", True), fields["phase_note"]
            assert fields.get("scintillation", {}).get("corrected", True), fields["scintillation"]
            best = min(runs)
            print(f"  process {' '.join(options)}: {best.seconds:.2f} s, {best.peak_bytes:.2g} B")
            return best.seconds

        gpupol.write(scene, folder / "in")
        plain = seconds()
        targets.at_most("process --phase / process", seconds("--phase") / plain, 1.4)
        gpupol.write(gpupol.scintillation_apply(scene, ckl=1e33), folder / "in", overwrite=True)
        print(f"  with --scintillation too: {seconds('--phase', '--scintillation') / plain:.2f}")
    return targets.exit_code()


if __name__ == "__main__":
    raise SystemExit(main())
