"""The unknowns at one place in a scene, and the residuals that they leave there.

M = R F(Ω) S F(Ω) T + N, with R = diag(1, f1) [[1, a1], [a2, 1]] and T = [[1, a3], [a4, 1]]
diag(1, f2). The functions take unknowns on (trial, ..., COUNT). The first trial is the current
estimate, and the others are its neighbours, from which derivatives are taken.
"""

from collections.abc import Sequence

import numpy as np

from gpupol.calibration import thresholds
from gpupol.calibration.blocks import Blocks, Trihedral
from gpupol.polarimetry.bases import PAULI
from gpupol.polarimetry.operators import Distortion, between, matrix_2x2, transformed, turn

# Angles are in radians, and amplitudes and powers are natural logarithms.
CROSSTALK, CROSSTALK_REAL, CROSSTALK_IMAG = slice(0, 8), slice(0, 4), slice(4, 8)
AMPLITUDES, PHASES = slice(8, 10), slice(10, 12)
RADAR = slice(0, 12)
NOISE = slice(12, 15)
"""Of HV, VH and VV, over that of HH."""
ANGLE, ORIENTATION = 15, 16
ASYMMETRY = slice(17, 21)
COUNT = 21

_COPOLAR_AND_CROSS = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]])


def radar_of(unknowns: np.ndarray) -> Distortion:
    crosstalk = unknowns[..., CROSSTALK_REAL] + 1j * unknowns[..., CROSSTALK_IMAG]
    a1, a2, a3, a4 = np.moveaxis(crosstalk, -1, 0)
    f1, f2 = np.moveaxis(np.exp(unknowns[..., AMPLITUDES] + 1j * unknowns[..., PHASES]), -1, 0)
    return Distortion(matrix_2x2(1, a1, f1 * a2, f1), matrix_2x2(1, f2 * a3, a4, f2))


def unknowns_of(radar: Distortion) -> np.ndarray:
    """The inverse of `radar_of`. A gain common to all four channels is dropped."""
    r, t = (matrix / complex(matrix[0, 0]) for matrix in radar)
    crosstalk = np.array([r[0, 1], r[1, 0] / r[1, 1], t[0, 1] / t[1, 1], t[1, 0]])
    imbalance = np.log([r[1, 1], t[1, 1]])
    return np.concatenate([crosstalk.real, crosstalk.imag, imbalance.real, imbalance.imag])


def noise_of(unknowns: np.ndarray) -> np.ndarray:
    """The four channels' powers, over that of HH."""
    return np.exp(np.insert(unknowns[..., NOISE], 0, 0, axis=-1))


def _removers(unknowns: np.ndarray, orientation: np.ndarray | float = 0) -> tuple[np.ndarray, ...]:
    """The matrices on the left and right of M that give S, but for a gain."""
    receive, transmit = (
        matrix_2x2(m[..., 1, 1], -m[..., 0, 1], -m[..., 1, 0], m[..., 0, 0])
        for m in radar_of(unknowns)
    )
    angle, basis = np.rad2deg(unknowns[..., ANGLE]), np.rad2deg(orientation)
    return turn(basis - angle) @ receive, transmit @ turn(-basis - angle)


def to_ground(unknowns: np.ndarray) -> np.ndarray:
    """The 4x4 operator from the measured channels to those of level ground."""
    return between(*_removers(unknowns, unknowns[..., ORIENTATION]))


def image_error(true: np.ndarray, used: np.ndarray) -> np.ndarray:
    """What a corrected image keeps: four cross-talks, then the log of the co-polar imbalance."""
    left, right = _removers(used)
    radar, rotation = radar_of(true), turn(np.rad2deg(true[..., ANGLE]))
    left, right = left @ radar.receive @ rotation, rotation @ radar.transmit @ right
    terms = [m[..., i, 1 - i] / m[..., i, i] for m in (left, right.mT) for i in (0, 1)]
    copolar = left[..., 1, 1] * right[..., 1, 1] / (left[..., 0, 0] * right[..., 0, 0])
    return np.stack([*terms, np.log(copolar)], -1)


class BlockResiduals:
    """Coherences that the model says are zero. With L looks each real part has variance 1/2L."""

    def __init__(self, scenes: Sequence[Blocks]) -> None:
        self._sizes = [len(scene.looks) for scene in scenes]
        self._covariance = covariance = np.concatenate([scene.covariance for scene in scenes])
        root = np.linalg.cholesky(covariance)
        self._colour, self._whiten = root.conj().mT, np.linalg.inv(root)

    def reciprocity(self, operator: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the ground's HV - VH is from pure noise; and that noise, in each channel."""
        null = _in_phase(operator[..., 1, :] - operator[..., 2, :]).conj()
        seen = (self._colour @ null[..., None])[..., 0]
        power = np.sum(abs(seen) ** 2, -1, keepdims=True)
        gain = np.sum(abs(null) ** 2, -1, keepdims=True)
        level = power / np.sum(noise * abs(null) ** 2, -1, keepdims=True)
        # An angle that varies within a block also fills HV - VH, but favours no channel.
        share = self._share_of_noise(level[0])
        noise = noise * level * share
        spilt = power * (1 - share) / gain
        expected = (self._whiten @ ((noise + spilt) * null)[..., None])[..., 0]
        return _parts((seen - expected) / np.sqrt(power)), noise

    def _share_of_noise(self, levels: np.ndarray) -> np.ndarray:
        scenes = np.split(levels, np.cumsum(self._sizes)[:-1])
        most = [thresholds.NOISE_OVER_QUIET * np.quantile(own, 0.25) for own in scenes]
        return np.minimum(np.repeat(most, self._sizes)[:, None] / levels, 1)

    def symmetry(self, operator: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The coherence of HV + VH with HH, and with the part of VV that is not in HH."""
        rows = _in_phase(_COPOLAR_AND_CROSS @ operator)
        total = transformed(rows, self._covariance)
        signal = total - (rows * noise[..., None, :]) @ rows.conj().mT
        hh, vv, cross = np.moveaxis(np.diagonal(total, axis1=-2, axis2=-1).real, -1, 0)
        shared = total[..., 1, 0] / hh
        with_hh = signal[..., 0, 2] / np.sqrt(hh * cross)
        with_vv = signal[..., 1, 2] - shared * signal[..., 0, 2]
        with_vv /= np.sqrt((vv - abs(shared) ** 2 * hh) * cross)
        return _parts(np.stack([with_hh, with_vv], -1))


def trihedral_residuals(unknowns: np.ndarray, reflector: Trihedral) -> np.ndarray:
    """The Pauli components that a trihedral lacks, over the one it has, with unit variance.

    The part that is a rotation is left out, since the angle at one point need not be the fit's.
    """
    operator = PAULI @ between(*_removers(unknowns))
    pauli = operator @ reflector.peak
    spread = transformed(operator[0, 1:], reflector.clutter) / abs(pauli[0, 0]) ** 2
    spread += 10 ** (thresholds.REFLECTOR_FAULT_DB / 10) * np.eye(3)
    whitened = np.linalg.solve(np.linalg.cholesky(spread / 2), (pauli[:, 1:] / pauli[:, :1]).T)
    # The factor is triangular and VH - HV comes last, so a rotation is in that real part alone.
    return np.delete(_parts(whitened.T), 2, axis=-1)


def _in_phase(vectors: np.ndarray) -> np.ndarray:
    """Each trial's vector, turned to the first's phase.

    That phase is arbitrary. Left free, its derivative would count as information.
    """
    return vectors * np.exp(-1j * np.angle(np.sum(vectors * vectors[0].conj(), -1, keepdims=True)))


def _parts(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag], -1)
