"""What the tests of outside formats share."""

import numpy as np

import gpupol
from gpupol import runtime
from tests.reference import model

SHAPE = (37, 29)
ANGLE = 7.0


def rotated_channels(shape=SHAPE, angle=ANGLE, seed=0):
    """By name in capitals. The sign of the angle shows whether HV and VH were exchanged."""
    measured = model.measure(model.ground(np.random.default_rng(seed), shape), angle)
    return {name.upper(): values for name, values in model.channels(measured).items()}


def as_scene(channels, **attributes):
    return gpupol.scene(**{name.lower(): v for name, v in channels.items()}, **attributes)


def assert_holds(path, expected, atol=0.0, **options):
    """The product has these arrays and no other image, however it is cut into blocks."""
    for pixels in (None, 200, 25):  # the last is less than a line
        with runtime.override(block_pixels=pixels):
            product = gpupol.open(path, **options)
        images = [name for name, v in product.data_vars.items() if v.dims == ("azimuth", "range")]
        assert sorted(images) == sorted(expected)
        product = product.compute(scheduler="synchronous")
        for name, values in expected.items():
            assert product[name].dtype == ("complex64" if np.iscomplexobj(values) else "float32")
            np.testing.assert_allclose(product[name], values, rtol=0, atol=atol, err_msg=name)
    return product
