"""Whether the data are a pure rotation of reciprocal scatterers, and the error if they are not.

If they are, the residual cos 2Ω (VH - HV) - sin 2Ω (HH + VV) holds only noise. It then has the same
power on every kind of ground (`reciprocity`), follows no other component (`leakage`), and needs the
same Ω on bright and dark ground (`noise`) and across the band (`polarimetry.survey`).
"""
