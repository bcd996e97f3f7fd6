"""Whole commands on the scenes that users have, with the files in memory.

These are the cases of `gpupol bench`. The largest needs 11 GB in /dev/shm.
"""

import argparse
import sys

from benchmarks.measure import Targets
from gpupol.tools.bench_scenes import SCENES
from gpupol.tools.command_speeds import scene_speeds

MOST_RATIO = {
    "process NISAR": 1.4,
    "process P-band": 4.5,
    "batch P-band": 3,
    "process": 1.7,
    "estimate 7x7": 1.3,
    "estimate 7x7, all nine": 2.5,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", default="", help="the scenes whose description holds this")
    options, targets = parser.parse_args(), Targets()
    for scene in (scene for scene in SCENES if options.only in scene.description):
        for row in scene_speeds(scene, scene.shape, ["cpu"], options.rounds):
            name, peak = row["command"], row["peak_bytes"]
            print(f"{name} ({row['scene']}): {row['seconds']:.2f} s, {peak / 1e6:.0f} MB")
            if name in MOST_RATIO:
                targets.at_most(f"  over {row['against']}", row["ratio"], MOST_RATIO[name])
            if name == "process":
                targets.at_most("  peak memory, GB", peak / 1e9, 1)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
