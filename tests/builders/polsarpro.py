"""PolSARpro folders and ENVI files, as they are written. It imports nothing of gpupol's."""

import numpy as np

CONFIG = (
    "Nrow\n{}\n---------\nNcol\n{}\n---------\nPolarCase\nbistatic\n---------\nPolarType\nfull\n"
)
_CODES = {"f4": 4, "f8": 5, "c8": 6, "c16": 9}


def write_envi(path, values, header=None, offset=0, more=""):
    path.write_bytes(bytes(offset) + values.tobytes())
    (header or path.with_name(f"{path.name}.hdr")).write_text(
        f"ENVI\ndescription = {{\nImported: lines = 3}}\nsamples = {values.shape[1]}\n"
        f"lines   = {values.shape[0]}\nbands   = 1\nheader offset = {offset}\n"
        f"data type = {_CODES[values.dtype.str[1:]]}\ninterleave = bsq\n"
        f"byte order = {int(values.dtype.str[0] == '>')}\nband names = {{\n{path.name} }}\n{more}"
    )


def write_folder(folder, images, *, headers=True, config=True):
    folder.mkdir(exist_ok=True)
    for stem, values in images.items():
        write_envi(folder / f"{stem}.bin", values)
        if not headers:
            (folder / f"{stem}.bin.hdr").unlink()
    if config:
        (folder / "config.txt").write_text(CONFIG.format(*values.shape))
    return folder


def scattering(channels, s12="VH"):
    order = ("HH", s12, s12[::-1], "VV")
    return dict(zip(("s11", "s12", "s21", "s22"), map(channels.get, order), strict=True))


def vector(matrix, first, second, third, fourth):
    """The target vector of a matrix, from four channels in a program's own order."""
    if matrix[0] == "T":
        pauli = first + fourth, first - fourth, second + third, 1j * (second - third)
        return [term / np.sqrt(2) for term in pauli][: int(matrix[1])]
    whole = [first, second, third, fourth]
    return whole if matrix == "C4" else [first, (second + third) / np.sqrt(2), fourth]


def outer_product(matrix, *channels):
    """The upper triangle by name, with a real diagonal."""
    k, elements = vector(matrix, *channels), {}
    for i, j in zip(*np.triu_indices(len(k)), strict=True):
        product = (k[i] * k[j].conj()).astype(np.complex64)
        elements[f"{matrix[0]}{i + 1}{j + 1}"] = product.real.copy() if i == j else product
    return elements


def split(elements):
    """A real image for each file."""
    images = {}
    for name, values in elements.items():
        parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
        images |= parts if np.iscomplexobj(values) else {name: values}
    return images
