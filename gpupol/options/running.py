"""The options that say how work is run, and those of the benchmark."""

from dataclasses import dataclass
from typing import Any

from gpupol.options.declaration import Choice, Count, Option, Size, Switch, Text
from gpupol.options.values import as_bytes

BACKENDS = ("cuda", "cpu", "numpy")


@dataclass(frozen=True)
class Bytes(Text):
    metavar: str | None = "SIZE"
    python_type: str = 'int or str like "2GB"'

    def checked(self, value: Any, flag: str) -> int:
        return as_bytes(value, flag)


CONFIGURE = (
    Option(
        "backend",
        Choice(BACKENDS),
        "Force this backend, and fail if it cannot run. By default the GPU is used if there is "
        "one and the job is large enough to gain from it.",
    ),
    Option(
        "threads",
        Count(high=1024),
        "How many blocks are worked on at once. By default one for each core, up to 16.",
    ),
    Option(
        "memory",
        Bytes(),
        "The memory budget of this process, in bytes or like 2GB. By default it is the "
        "container's limit.",
    ),
)

BENCH = (
    Option(
        "shape",
        Size(),
        "The size of the scenes in pixels, azimuth by range. By default each whole command gets "
        "a scene of its real size, and the kernels get 2048x2048.",
    ),
    Option("commands", Switch(), "Time whole commands as well as kernels.", True),
)
