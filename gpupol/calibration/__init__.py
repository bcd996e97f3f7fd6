"""Self-calibration: the radar's R and T, estimated with the Faraday angle from covariances."""

from gpupol.calibration.blocks import Blocks, Trihedral
from gpupol.calibration.result import SelfCalibration, self_calibrate
from gpupol.calibration.screening import distortion_seen

__all__ = ["Blocks", "SelfCalibration", "Trihedral", "distortion_seen", "self_calibrate"]
