"""Run as a module, this is the `gpupol` command, with its peak memory printed last."""

import re
import resource
import runpy
import sys
from pathlib import Path


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux that figure starts from the peak of the parent process.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024


if __name__ == "__main__":
    try:
        runpy.run_module("gpupol", run_name="__main__")
    finally:
        sys.stdout.write(f"{peak_bytes()}\n")
