"""What the coding of a table needs from the models and from saved files."""

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.models.common import switching


def table(n=800):
    rng = np.random.default_rng(0)
    x, z, u, v = rng.normal(size=(4, n))
    d = (0.4 * x + z + u > 0).astype(int)
    return pd.DataFrame({"y": x + 2 * d + 0.5 * u + v, "d": d, "x": x, "z": z, "race": 1 + np.arange(n) % 3})


def test_a_loaded_result_keeps_its_codes_and_its_frozen_terms(tmp_path):
    frame = table()
    labels = {"d": {0: "Insured", 1: "Uninsured"}, "race": {1: "white", 2: "black", 3: "other"}}
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    model = jc.Roy("y ~ I(x - np.nanmean(x) + (race == 2))", "d ~ x + z")
    model.fit(tmp_path / "t.dta").save(tmp_path / "fit.jcz")
    design = jc.load(tmp_path / "fit.jcz").design
    expected = frame.x - frame.x.mean() + (frame.race == 2)
    np.testing.assert_allclose(design.matrices(frame[:3])["x0"][:, 1], expected[:3])
    np.testing.assert_array_equal(model.design(design.frame).arrays["d"], frame.d)


def test_a_computed_treatment_keeps_its_threshold_in_new_rows():
    frame, model = table(), jc.Roy("y ~ x", "I(z > z.median()) ~ x + race")
    rows = switching.population(model.design(frame), model.treatment, frame.nlargest(10, "z"))
    assert rows["d"][:10].all()


def test_a_misspelt_level_is_named_when_it_stops_a_fit():
    frame = table().assign(region=lambda t: np.array(["east", "north", "south"])[t.race - 1])
    frame.loc[frame.index[frame.d == 1][:2], "region"] = "soutth"
    with pytest.raises(jc.DataError, match=r"'soutth' in row \d+.*another spelling of 'south'"):
        jc.Roy("y ~ x + region", "d ~ x + z").design(frame)
