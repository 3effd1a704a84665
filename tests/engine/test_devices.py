"""What can be known of a GPU without one: every kernel lowers for CUDA, and its sizes give the CPU's answers."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.models.catalogue import model_class, model_names
from jaxcausal.runtime import batches
from jaxcausal_kernels.core import devices
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.devices import as_on_an_accelerator
from jaxcausal_kernels.models.selection.continuous.twostep import least_squares
from tests.support.cases import CASES, HECKMAN, LOCAL_IV, table
from tests.support.lowering import lower_model

FRAME = table()
EVERY = CASES | {"heckman": HECKMAN, "local-iv": LOCAL_IV}
PLAIN = {case.kind: case for case in reversed(EVERY.values())}
NEEDS = {("SharedEffect", "hl1"): {"phi": 1}, ("SharedEffect", "hl2"): {"phi": 1}}
"""The options without which a model refuses a method."""
VARIANTS = {
    "roy-t": CASES["roy-t"].model(),
    "roy-mixture": CASES["roy-mixture"].model(),
    "roy-copula": CASES["roy"].model(copula=("frank", "joe")),
    "ordered-mixture": CASES["ordered"].model(errors="mixture", components=2),
    "heckman-binary": HECKMAN._replace(y="home").model(),
    "shared-logit": CASES["shared"].model(link="logit"),
}


def slow_but(name, quick):
    return [] if name in quick else [pytest.mark.slow]


@pytest.mark.parametrize("name", [pytest.param(name, marks=slow_but(name, ["LocalIV"])) for name in model_names()])
def test_every_sampler_and_method_of_the_catalogue_lowers_for_cuda(name):
    kind, case = model_class(name), PLAIN[name]
    lower_model(case.model(), FRAME, kind.samplers, [each for each in kind.methods if (name, each) not in NEEDS])
    for (owner, method), options in NEEDS.items():
        if owner == name:
            lower_model(case.model(**options), FRAME, methods=[method])


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_the_defaults_of_other_laws_lower_for_cuda(name):
    lower_model(VARIANTS[name], FRAME, ["auto"], ["ml"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), [("roy", "auto"), ("roy-mixture", "exact"), ("ordered", "exact")])
def test_an_accelerators_sizes_give_the_same_fit(name, shapes):
    model, frame = CASES[name].model(), table(1500)
    with as_on_an_accelerator():
        wide = model.fit(frame, shapes=shapes)
        effects = wide.effects()
    narrow = model.fit(frame, shapes=shapes)
    assert wide.loglik == pytest.approx(narrow.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(effects, narrow.effects(), rtol=1e-4)


@pytest.mark.slow
def test_an_accelerators_sizes_give_the_same_study():
    study = jc.Study({"name": "roy", "n": 2000}, {"bayes": {"draws": 250}}, 12)
    with as_on_an_accelerator():
        wide = study.run().replicates()
    pd.testing.assert_frame_equal(wide, study.run().replicates(), rtol=1e-5)


def pretend(monkeypatch, **device):
    for module in (devices, batches):
        monkeypatch.setattr(module, "device", lambda: SimpleNamespace(**device))


def test_a_batch_follows_the_devices_memory(monkeypatch):
    model = CASES["roy"].model()
    kernel, lanes = model.kernel(model.design(FRAME)), {}
    for gigabytes in (8, 80):
        pretend(monkeypatch, platform="gpu", memory_stats=lambda size=gigabytes: {"bytes_limit": size * 2**30})
        lanes[gigabytes] = batches.lanes_for(kernel, 500, 1000)
    assert lanes[8] > 100
    assert lanes[80] == pytest.approx(10 * lanes[8], rel=0.01)


def test_a_tpu_is_refused_with_the_remedy(monkeypatch):
    pretend(monkeypatch, platform="tpu")
    with pytest.raises(jc.SpecError, match="JAX_PLATFORMS=cpu"):
        CASES["roy"].model().fit(FRAME)


SECOND_DEVICE = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
from jaxcausal.runtime.batches import float64, keys_for
from jaxcausal.study.running.resources import Resources
for chosen in (*jax.devices(), jax.devices()[0]):
    with jax.default_device(chosen), float64():
        assert keys_for(0, np.arange(2)).devices() == {chosen}
        assert list(Resources().mesh.devices) == [chosen]
"""


def test_the_default_device_is_followed_by_compiled_and_by_stored_programs():
    for _ in range(2):
        subprocess.run([sys.executable, "-c", SECOND_DEVICE], check=True)


def test_least_squares_keeps_its_digits_and_tells_padding_from_collinearity():
    x, z, y, weight = np.random.default_rng(0).random((4, 300))
    close = np.stack([np.ones(300), x, x + 1e-4 * z, np.zeros(300)])
    with batches.float64():
        slopes, determined = least_squares(close, Arrays(y=y, weight=weight), 1)
        assert determined and not least_squares(close, Arrays(y=y, weight=weight), 0)[1]
        assert not least_squares(np.stack([x, z, x - z, y]), Arrays(y=y, weight=weight), 0)[1]
    np.testing.assert_allclose(
        slopes, np.linalg.lstsq((close * weight**0.5).T, y * weight**0.5)[0], rtol=1e-8, atol=1e-9
    )
