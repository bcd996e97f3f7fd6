"""Every benchmark in turn, with the peers installed on first use. Exits with 1 on any miss."""

import subprocess
import sys
from pathlib import Path

# A module that can be run is a benchmark, unless another benchmark runs it as its peer.
NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if '__name__ == "__main__"' in path.read_text(encoding="utf-8") and "peer" not in path.stem
]

codes = []
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}", flush=True)
    codes.append(subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode)
sys.exit(any(codes))
