import numpy as np
import pytest

import gpupol
from tests.reference import model


def test_indicators_match_plain_sums(backend):
    rng = np.random.default_rng(0)
    s = model.ground(rng, (40, 50))
    m = model.measure(s, 12, None, 15, rng)
    m[:10, :13] = np.nan
    scene, reference = (gpupol.scene(**model.channels(x), center_frequency=1.27e9) for x in (m, s))
    found = gpupol.detect(scene)["indicators"]
    assert found["angle_deg"]["value"] == pytest.approx(model.bickel_bates(m), abs=1e-4)

    vv, vh = m[..., 1, 1], m[..., 0, 1]
    ratio = 10 * np.log10(np.nansum(abs(vh) ** 2) / np.nansum(abs(vv) ** 2))
    found = gpupol.detect(scene[["VH", "VV"]])["indicators"]
    assert found["vh_vv_ratio_db"]["value"] == pytest.approx(ratio, abs=1e-4)

    fainter = reference[["HH"]].assign(HH=reference["HH"] * np.float32(0.1**0.1))
    found = gpupol.detect(fainter, reference=reference)["indicators"]
    assert found["hh_change_db"]["value"] == pytest.approx(-2, abs=1e-4)
