"""Weights and clusters in `sample`: exact posteriors of repeated rows, and pseudo-posteriors with the sandwich."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import linalg

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.priors import Normal
from jaxcausal.study.designs import built_in
from tests.support import roy
from tests.support.cases import CASES, HECKMAN, table
from tests.support.lowering import compilations

MODEL = jc.Roy(roy.OUTCOME, roy.TREATMENT)
GENERATOR = np.random.default_rng(0)
FRAME = roy.simulate(2000).assign(village=np.arange(2000) % 50, w=GENERATOR.lognormal(0, 0.7, 2000))
FRAME["y"] += 0.4 * GENERATOR.normal(size=50)[FRAME["village"]]
SMALL = table().assign(w=lambda t: 1.5 + np.cos(t.index), n=lambda t: 1 + t.index % 3, group=lambda t: t.index % 80)


@pytest.fixture(scope="module")
def pseudo():
    return MODEL.sample(FRAME, weights="w", cluster="village")


def sandwich_errors(point, weight, groups):
    """At the maximum of SciPy's likelihood, which Newton's steps reach from `point`."""
    for _ in range(3):
        scores = roy.jacobian(lambda at: roy.row_loglik(at, FRAME), point)
        hessian = roy.jacobian(lambda at: weight @ roy.jacobian(lambda to: roy.row_loglik(to, FRAME), at), point, 1e-4)
        point = point - linalg.solve(hessian, weight @ scores)
    totals = pd.DataFrame(scores * weight[:, None]).groupby(groups).sum().to_numpy()
    influence = linalg.solve(hessian, (totals - totals.mean(axis=0)).T)
    return np.sqrt(np.sum(influence**2, axis=1) * len(totals) / (len(totals) - 1))


@pytest.mark.parametrize(("weights", "cluster"), [("w", None), (None, "village"), ("w", "village")])
def test_the_spread_is_the_sandwich(weights, cluster):
    posterior, weight = MODEL.sample(FRAME, weights=weights, cluster=cluster), FRAME.get(weights, FRAME["w"] ** 0)
    summary, groups = posterior.summary(), np.asarray(FRAME.get(cluster, FRAME.index))
    expected = sandwich_errors(summary["estimate"].to_numpy(), weight.to_numpy(), groups)
    # With 3,000 effective draws, the Monte Carlo error of an adjusted sd is about 3%.
    np.testing.assert_allclose(summary["se"], expected, rtol=0.1)
    plain = MODEL.sample(FRAME, weights=weight / weight.mean(), weight_type="frequency").summary()
    assert (expected / plain["se"]).max() > 1.3
    np.testing.assert_allclose(summary["estimate"] / expected, plain["estimate"] / expected, atol=0.1)
    assert posterior.status.codes == ()


def test_frequency_weights_give_the_posterior_and_the_evidence_of_the_repeated_rows():
    counts = 1 + FRAME.index[:400] % 3
    counted, repeated = (
        MODEL.sample(FRAME[:400], weights=counts),
        MODEL.sample(FRAME.loc[np.repeat(range(400), counts)]),
    )
    assert not counted.is_pseudo and "frequency weights that count 799 rows" in counted.heading()
    one, other = (pd.concat([each.effects(), each.summary()]) for each in (counted, repeated))
    assert (np.abs(one["estimate"] - other["estimate"]) < 4 * other["mcse"]).all()
    np.testing.assert_allclose(one["se"], other["se"], rtol=0.05)
    assert counted.log_marginal_likelihood().value == pytest.approx(repeated.log_marginal_likelihood().value, abs=0.01)
    with pytest.raises(jc.DataError, match="count the rows differently"):
        jc.compare({"counted": counted, "plain": MODEL.sample(FRAME[:400])})


def test_the_unit_of_sampling_weights_does_not_matter(pseudo):
    scaled = MODEL.sample(FRAME, weights=1024 * FRAME["w"], cluster="village")
    np.testing.assert_allclose(scaled.values, pseudo.values, atol=1e-8)


def test_a_parameter_that_its_prior_decides_keeps_that_spread():
    model = jc.Roy(roy.OUTCOME, roy.TREATMENT, prior={"outcome0[x]": Normal(1, 0.001)})
    summary = model.sample(FRAME, weights="w", cluster="village").summary()
    assert summary.loc["outcome0[x]", "se"] == pytest.approx(0.001, rel=0.1)


def test_it_is_labelled_wherever_it_goes(pseudo, tmp_path):
    pseudo.save(tmp_path / "fit.jcz")
    loaded = jc.load(tmp_path / "fit.jcz")
    assert loaded.heading() == pseudo.heading() and loaded.heading().startswith("Pseudo-posterior of")
    assert pseudo.heading().endswith("sampling weights, 50 clusters, spread adjusted to the sandwich")
    with zipfile.ZipFile(tmp_path / "fit.jcz") as saved:
        (header,) = (name for name in saved.namelist() if name.endswith(".json"))
        assert json.loads(saved.read(header))["posterior"]["pseudo"] is True
    assert pseudo.plot.effects().get_title("right") == "Pseudo-posterior"
    for refused in (loaded.log_marginal_likelihood, lambda: jc.compare({"one": loaded})):
        with pytest.raises(jc.SpecError, match="pseudo-posterior has no marginal likelihood"):
            refused()
    pytest.importorskip("arviz")
    exported = loaded.to_arviz()
    assert exported["posterior"].attrs["pseudo_posterior"] == pseudo.heading() and "log_likelihood" not in exported


def test_the_command_line_takes_them(pseudo, tmp_path):
    FRAME.to_csv(tmp_path / "survey.csv", index=False)
    words = ["--model", "roy", "--outcome", roy.OUTCOME, "--treatment", roy.TREATMENT, "--json"]
    ran = CliRunner().invoke(main, ["fit", str(tmp_path / "survey.csv"), *words, "--weights=w", "--cluster=village"])
    found = json.loads(ran.stdout)
    assert found["description"] == pseudo.heading()
    assert found["effects"]["ATE"]["se"] == pytest.approx(pseudo.effects().loc["ATE", "se"], rel=1e-4)


def test_another_specification_compiles_nothing(pseudo):
    pseudo.effects()
    with compilations() as compiled:
        CASES["roy"].model(rho=0.2).sample(SMALL, draws=700, weights="w").effects()
        CASES["roy"].model().sample(SMALL, cluster="group").effects()
    assert compiled == []


def test_the_status_says_when_the_adjustment_is_doubtful():
    few = MODEL.sample(FRAME, cluster=FRAME["village"] % 5)
    assert "few_clusters" in few.status.codes and np.isfinite(few.values).all()
    card = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    two_modes = card.sample(jc.datasets.load("card"), weights="weight", weight_type="sampling")
    assert "rough_adjustment" in two_modes.status.codes and np.abs(two_modes.draws["rho0"]).max() < 1
    assert "poor_mixing" in MODEL.sample(FRAME, draws=8, sampler="profile", weights="w").status.codes


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("roy", {"weights": "n", "sampler": "reduced"}, "exact only without weights"),
        ("ordered", {"weights": "w", "sampler": "nandram-chen"}, "exact only without weights"),
        ("eligibility", {"weights": "w", "sampler": "gibbs"}, "exact only without weights"),
        ("strata", {"weights": "w", "sampler": "gibbs"}, "exact only without weights"),
        ("unconfounded", {"weights": "w", "sampler": "gibbs"}, "exact only without weights"),
        ("clustered", {"weights": "w"}, "only as counts of repeated rows"),
        ("clustered", {"cluster": "group"}, "already allows for the clusters"),
        ("roy", {"weight_type": "sampling"}, "needs weights="),
    ],
)
def test_what_cannot_be_done_is_refused(name, options, message):
    with pytest.raises((jc.SpecError, jc.DataError), match=message):
        CASES[name].model().sample(SMALL, **options)


def test_matching_takes_no_weights():
    model = CASES["unconfounded"].model()
    with pytest.raises(jc.SpecError, match="no account of weights="):
        model.effects(model.design(SMALL, weights="w"), form="propensity")
    with pytest.raises(jc.SpecError, match="caliper="):
        CASES["unconfounded"].model(caliper=0.1).sample(SMALL, weights="w")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ordered", "strata", "roy-mixture", "heckman"])
def test_each_row_twice_in_its_own_cluster_says_no_more_than_once(name):
    """The doubled likelihood is too sharp by the root of 2, and the adjustment takes that back."""
    model, frame = (CASES | {"heckman": HECKMAN})[name].model(), table(1500)
    twice = pd.concat([frame, frame])
    once, doubled = model.sample(frame), model.sample(twice, cluster=twice.index.to_numpy())
    assert doubled.is_pseudo
    np.testing.assert_allclose(doubled.effects()["se"], once.effects()["se"], rtol=0.15)


def surveyed(key, n=500):
    replicate = built_in("roy")(key, n=n, covariates=1)
    extra = {"w": 1.5 + np.cos(np.arange(n)), "village": np.arange(n) % 25}
    return replicate._replace(columns={**replicate.columns, **extra})


@pytest.mark.slow
def test_batches_and_studies_give_the_pseudo_posterior_of_each_table():
    options = {"weights": "w", "cluster": "village"}
    study = jc.Study({"name": surveyed}, {"bayes": options}, 2)
    found = study.run().replicates().query("estimand == 'ATE'")
    tables = [study.replay(number) for number in range(2)]
    model = jc.Roy("y ~ x1", "d ~ x1 + z")
    alone = [model.sample(each, **options).effects().loc["ATE", "se"] for each in tables]
    together = [each.effects().loc["ATE", "se"] for each in model.sample_many(tables, **options)]
    np.testing.assert_allclose([found["se"], together], [alone, alone], rtol=0.1)
