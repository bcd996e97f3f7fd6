"""What `--phase` and `--scintillation` add to the time of `process` on a BIOMASS frame.

TMPDIR=/dev/shm python -m benchmarks.phase [AxR]
"""

import json
import math
import sys

import dask.array as da
import xarray as xr

import gpupol
from benchmarks.measure import GPUPOL, Targets, run_command, scratch
from gpupol.options.values import Pair, as_pair
from gpupol.scenes.channels import CHANNELS
from tests.reference import orbits

_STRIP = 500
_BANDS = {"range_bandwidth": 6e6, "range_spacing": 19.8, "azimuth_bandwidth": 850.0}


def frame(shape: Pair) -> xr.Dataset:
    """One strip repeated, which is quick to make, under an angle that has gradients."""
    strip = gpupol.simulate_scene(
        shape=(_STRIP, shape.range), frequency=435e6, angle=110, dispersive=True, **_BANDS
    ).compute()
    copies = (math.ceil(shape.azimuth / _STRIP), 1)
    channels = {n.lower(): da.tile(strip[n].values, copies)[: shape.azimuth] for n in CHANNELS}
    orbit = {name: orbits.attrs()[name] for name in ("orbit", "start_time", "look_side")}
    attrs = {**strip.attrs, **orbit, "near_range": 770e3, "platform_height": 700e3}
    corners = {"azimuth": [0, shape.azimuth - 1], "range": [0, shape.range - 1]}
    tilt = xr.DataArray([[-2.0, 1.0], [0.0, 3.0]], corners)
    tilted = gpupol.correct(gpupol.scene(**channels), map=tilt)
    return tilted.drop_attrs(deep=False).assign_attrs(attrs, faraday_sign=1)


def main() -> int:
    scene = frame(as_pair(sys.argv[1] if len(sys.argv) > 1 else "21000x1300", "The shape"))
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
