import json

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from jaxcausal.data import Coding, Formula, encode
from jaxcausal.data.splines import natural_basis, place_knots


@given(st.lists(st.floats(0.05, 3), min_size=2, max_size=15), st.floats(-1e3, 1e3))
def test_the_basis_is_the_natural_spline_on_unequal_knots_and_is_linear_beyond_them(gaps, origin):
    knots = origin + np.cumsum([0, *gaps])
    spline = make_interp_spline(knots, np.eye(len(knots)), bc_type="natural")
    inside, ends = np.linspace(knots[0], knots[-1], 50), knots[[0, -1]]
    np.testing.assert_allclose(natural_basis(knots, inside), spline(inside), atol=1e-8)
    steps = np.array([-2.0, 3.0])
    beyond = spline(ends) + steps[:, None] * spline(ends, 1)
    np.testing.assert_allclose(natural_basis(knots, ends + steps), beyond, atol=1e-7)


def test_inner_knots_span_the_range_that_both_arms_reach():
    x, arm = np.array([0.0, 1, 5, 2, 4, 9]), np.array([0, 0, 0, 1, 1, 1])
    np.testing.assert_allclose(place_knots(x, 4, arm), [0, 3, 4, 9])


def test_few_values_get_few_knots_which_new_data_keep():
    frame = pd.DataFrame({"x": [1, 2, 4, 8, 9] * 3})
    matrix, coding = encode(Formula("y ~ s(x)"), frame)
    assert coding.columns == ("Intercept", "s(x)[2]", "s(x)[3]", "s(x)[4]", "s(x)[5]")
    saved = Coding.from_json(json.loads(json.dumps(coding.to_json())))
    np.testing.assert_allclose(saved.matrix(frame[1:3]), matrix[1:3], atol=1e-14)
