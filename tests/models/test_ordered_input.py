"""What the ordered model refuses, and how it merges equal rows."""

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.priors import Normal, li_tobias
from tests.support.lowering import compilations
from tests.support.ordered import TINY, TRUTH

BINARY = TINY.assign(y=TINY["y"] > 2)


def model(outcome="y ~ 1", **options):
    return jc.OrderedRoy(outcome, "d ~ w", **options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: model().fit(TINY.assign(y=list("abcdabcd"))), jc.DataError, "ordered=True"),
        (lambda: model().fit(TINY.assign(y=TINY["w"])), jc.DataError, "whole numbers"),
        (lambda: model().fit(pd.concat([TINY] * 9).assign(y=range(72))), jc.DataError, "use Roy"),
        (lambda: model("y ~ w - 1").fit(TINY), jc.SpecError, "no intercept"),
        (lambda: model().sample(BINARY, sampler="nandram-chen"), jc.SpecError, "two categories"),
        (lambda: model(rho=0).sample(TINY, sampler="nandram-chen"), jc.SpecError, "rho= fixes"),
        (lambda: model(prior=li_tobias()).sample(BINARY), jc.SpecError, "two categories"),
        (lambda: model(prior=li_tobias(), rho=0), jc.SpecError, "rho= fixes"),
        (lambda: model(own_coefficients=True), jc.SpecError, 'errors="mixture"'),
        (lambda: li_tobias(df=2), jc.SpecError, "df=2"),
        (lambda: model(prior={"cut0[2|3]": Normal(1, 1)}).sample(TINY), jc.SpecError, r"gap0\[2\]"),
        (lambda: model(nu=5), jc.SpecError, 'errors="t"'),
        (lambda: model().effects(model().design(TINY), by="categories"), jc.SpecError, "'category'"),
        (lambda: model().simulate(TINY, TRUTH | {"cut0[2|3]": 0.7}), jc.SpecError, "increasing"),
    ],
)
def test_bad_input_is_refused_before_any_compilation(call, error, words):
    with compilations() as compiled, pytest.raises(error, match=words):
        call()
    assert compiled == []


def test_only_samplers_without_latent_rows_get_merged_ones():
    design = model().design(pd.concat([TINY] * 3))
    np.testing.assert_array_equal(model().condensed(design).arrays["weight"], [3] * 8)
    assert model().condensed(design, "nandram-chen") is design
