"""The schedule of warm-up and draws, and the names that samplers report."""

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

from jaxcausal_kernels.mcmc.auto import first_sampler
from jaxcausal_kernels.mcmc.darting import Darting
from jaxcausal_kernels.mcmc.driver import in_chunks, schedule
from jaxcausal_kernels.mcmc.hamiltonian import NUTS, ProfileHMC, SplitHMC
from jaxcausal_kernels.mcmc.independence import Independence
from tests.support.cases import CASES, table


def tuning_clock(sampler, draws, warmup):
    """For each chunk in turn, the warm-up chunks left, which is what a sampler tunes by."""
    plan = schedule(sampler.chunk, draws, warmup, sampler.tuning_chunks)
    return in_chunks(lambda seen, clock: ([*seen, int(clock[1])], None), [], plan)[0]


@pytest.mark.parametrize("sampler", [NUTS, SplitHMC, Darting])
def test_a_short_warm_up_tunes_the_scale_and_then_the_step_size(sampler):
    assert tuning_clock(sampler, draws=150, warmup=100) == [2, 1, 0, 0]
    assert tuning_clock(sampler, draws=150, warmup=0) == [0, 0]


def test_a_warm_up_is_no_longer_than_its_sampler_needs():
    assert tuning_clock(ProfileHMC, draws=150, warmup=100) == [1, 0, 0]
    assert tuning_clock(NUTS, 1000, NUTS.warmup) == [4, 3, 2, 1] + [0] * 8
    assert tuning_clock(Independence, 1000, Independence.warmup) == [0] * 8


@hypothesis.given(st.integers(1, 200), st.integers(1, 3000), st.integers(0, 3000), st.integers(0, 2))
def test_a_schedule_gives_all_that_was_asked_for(length, draws, warmup, tuning_chunks):
    _, discarded, kept = schedule(length, draws, warmup, tuning_chunks)
    assert draws <= kept * length < draws + length
    assert (discarded + kept) * length - draws >= warmup
    if warmup and tuning_chunks:
        assert discarded * length >= max(warmup, tuning_chunks * length)


def kernel_of(model):
    return model.kernel(model.design(table()))


def test_each_default_sampler_has_its_own_name():
    expected = dict.fromkeys(["roy", "ordered", "eligibility", "shared"], "profile") | {"clustered": "hmc"}
    expected |= dict.fromkeys(["roy-mixture", "strata"], "independence")
    assert {name: first_sampler(kernel_of(CASES[name].model())).name for name in expected} == expected


@pytest.mark.parametrize("name", CASES)
def test_a_chosen_sampler_has_the_name_that_was_asked_for(name):
    model = CASES[name].model()
    chosen = {asked: model.plan(asked, kernel_of(model)).chosen for asked in model.samplers}
    assert all(sampler.name == asked for asked, sampler in chosen.items() if sampler is not None)


def test_with_the_correlations_fixed_the_fast_path_is_not_called_tailored():
    model = CASES["roy"].model(rho=0)
    auto, asked = (model.sample(table(), sampler=sampler) for sampler in ("auto", "profile"))
    assert (auto.sampler, asked.sampler) == ("independence", "profile")
    np.testing.assert_array_equal(auto.values, asked.values)
