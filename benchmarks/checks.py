"""The share of `process` and `estimate` that goes on checking the scene against the model.

The checks are timed on one thread, and the whole command on all, with the files in memory.
"""

import cProfile
import pstats
import sys
from unittest import mock

import gpupol
from benchmarks.measure import GPUPOL, Targets, run_command, scratch
from gpupol.engine import budget

SHAPE = 8192, 4096
CHECKS = ("survey", "check_model")


def main() -> int:
    targets = Targets()
    with scratch(SHAPE[0] * SHAPE[1] * 66) as folder:
        gpupol.write(gpupol.simulate_scene(shape=SHAPE), folder / "in")
        for operation in (gpupol.process, gpupol.estimate):
            # With no worker thread, the profile sees all the work. The first run imports.
            with mock.patch.object(budget, "threads_for", return_value=0):
                for _ in range(2):
                    with cProfile.Profile() as profile:
                        result = operation(gpupol.open(folder / "in"))
                        gpupol.write(result, folder / "out", overwrite=True)
            found = pstats.Stats(profile).get_stats_profile()
            checking = sum(found.func_profiles[name].cumtime for name in CHECKS)
            command = *GPUPOL, operation.__name__, folder / "in", folder / "out", "--overwrite"
            whole = min(run_command(command).seconds for _ in range(3))
            print(f"{operation.__name__}: the checks take {checking:.2f} s of {whole:.2f} s")
            targets.at_most("  time added, %", 100 * checking / (whole - checking), 15)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
