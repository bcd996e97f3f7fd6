"""Every error that gpupol raises on purpose. Each message names the cause and the way out."""

import re

# A command in backticks keeps its flags, and so do the options that only the command line has.
_FLAG = re.compile(
    r"`[^`]*`|(?<![^\s(])--(?!(?:config|gpus|help|json|output|scheduler)\b)(no-)?([a-z][a-z0-9-]*)"
)


def with_keywords(message: str) -> str:
    """A message that names options by their flags, reworded for a Python caller."""

    def keyword(found: re.Match[str]) -> str:
        negated, name = found.groups()
        return f"`{name.replace('-', '_')}{'=False' if negated else ''}`" if name else found[0]

    return _FLAG.sub(keyword, message)


class GpupolError(Exception):
    """Base of all gpupol errors."""

    exit_code = 1

    @property
    def message(self) -> str:
        """As the command line words it. Use this to quote one error in another."""
        return super().__str__()

    def __str__(self) -> str:
        return with_keywords(self.message)


class GpupolWarning(UserWarning):
    """A reason to doubt a result. The result's `warnings` attribute holds it too."""


class UsageError(GpupolError, ValueError):
    """An option, or a combination of options, that cannot be honoured."""

    exit_code = 2


class InputError(GpupolError):
    """Input that is missing, damaged, or unable to give the answer asked for."""

    exit_code = 3


class ResourceError(GpupolError):
    """A backend, an optional package, memory or disk space is lacking."""

    exit_code = 4


def explained(error: BaseException) -> tuple[str, int]:
    """A message and an exit code for any error, foreseen or not."""
    if isinstance(error, GpupolError):
        return error.message, error.exit_code
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --memory or --threads.", ResourceError.exit_code
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in gpupol; "
        "GPUPOL_TRACEBACK=1 shows where.",
        GpupolError.exit_code,
    )
