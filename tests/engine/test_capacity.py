"""Work that cannot fit in memory is refused before anything is compiled."""

import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.results.status import Status
from jaxcausal.runtime import capacity
from tests.support import roy

MODEL = jc.Roy(roy.OUTCOME, roy.TREATMENT)
FRAME = roy.simulate()
DESIGN = MODEL.design(FRAME)
DRAWS = np.full((4, 1000, len(MODEL.parameter_ranges(DESIGN))), 0.5)
POSTERIOR = MODEL.posterior_class(MODEL, DESIGN, Status(), DRAWS, "profile", 1.0, 0, 0)
CALLS = {
    "draws": lambda: MODEL.sample(FRAME, draws=10**10),
    "chains": lambda: MODEL.sample(FRAME, chains=10**8, draws=8),
    "data sets": lambda: MODEL.sample_many([FRAME] * 20, draws=2 * 10**6),
    "prior": lambda: MODEL.sample_prior(FRAME, draws=10**10),
    "resamples": lambda: MODEL.fit(FRAME, cov="bootstrap", resamples=10**10),
    "evidence": lambda: POSTERIOR.log_marginal_likelihood(draws=10**10),
    "replicates": lambda: POSTERIOR.plot.predictive(replicates=10**10),
    "points": lambda: POSTERIOR.mte(np.broadcast_to(0.5, 10**9)),
    "plotted points": lambda: POSTERIOR.plot.mte(points=np.broadcast_to(0.5, 10**9)),
}


@pytest.mark.parametrize("call", CALLS)
def test_too_much_is_refused_with_its_size(call, monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 16 * 10**9)
    with pytest.raises(jc.SpecError, match=r"about [\d,.]+ [GTP]B of memory, and this process may use 16.0 GB"):
        CALLS[call]()


def test_an_endless_warmup_is_refused():
    with pytest.raises(jc.SpecError, match="40,000,000,000 iterations"):
        MODEL.sample(FRAME, warmup=10**10)
    assert MODEL.settings(4, 1000, warmup=10**6).warmup == 10**6


def test_the_limit_decides(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 2 * 10**9)
    capacity.check_draws(4, 100_000, 50)
    with pytest.raises(jc.SpecError, match=r"9\.6 GB"):
        capacity.check_draws(4, 1_000_000, 50)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "123456789", "job/step/memory.max": "max"}),
        ("0::/not/mounted/here", {"memory.max": "123456789"}),
        ("5:cpu:/\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": "123456789"}),
    ],
)
def test_a_control_group_lowers_the_limit(membership, files, tmp_path, monkeypatch):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert capacity.memory_limit.__wrapped__() > 123456789
    monkeypatch.setattr(capacity, "CGROUPS", tmp_path)
    monkeypatch.setattr(capacity, "MEMBERSHIP", tmp_path / "membership")
    assert capacity.memory_limit.__wrapped__() == 123456789
