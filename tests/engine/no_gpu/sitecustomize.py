"""On the path of the real dask-cuda's processes: each starts with an emulated GPU."""

import os
import site

site.addsitedir(os.environ["GPUPOL_TEST_DASK_CUDA"])

from tests.cuda.harness import cupy_on_cpu

cupy_on_cpu.install()
