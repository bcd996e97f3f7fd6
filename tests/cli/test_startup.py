"""What a command's own process leaves unimported, and that all of it still works when wanted."""

import subprocess
import sys

import gpupol

SCRIPT = """
import sys
from gpupol.cli.startup import import_libraries
import_libraries()
print([name for name in ("scipy", "jinja2", "cupy", "unittest") if sys.modules.get(name)])
import numpy, scipy.fft
print("numpy.f2py.rules" in sys.modules)
numpy.testing.assert_allclose(scipy.fft.fft([1, 1]), [2, 0])
"""


def test_unused_libraries_are_not_imported():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "[]\nFalse\n"


def test_process_at_l_band_does_without_scipy(tmp_path):
    gpupol.write(gpupol.simulate_scene(shape=(120, 100)), tmp_path / "in")
    command = [sys.executable, "-X", "importtime", "-m", "gpupol", "process", "in", "out"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert " xarray.core" in run.stderr
    assert " scipy._lib" not in run.stderr and " gpupol.scintillation" not in run.stderr
