"""What a bounded sample shows of a scene before it is measured: interference and channel delay."""

from gpupol.polarimetry.survey.result import Survey, survey

__all__ = ["Survey", "survey"]
