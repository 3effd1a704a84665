"""Configs are checked before anything is compiled."""

import re
from pathlib import Path

import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.study.config.models import read_prior
from jaxcausal.study.running.cluster import sbatch_options

CONFIG = """
[study]
replicates = 10
[design]
name = "roy"
n = [100, 200]
rho1 = [0, -0.6]
[estimators.bayes]
model = "Roy"
method = "sample"
draws = 250
[run]
chunk_size = 4
[slurm]
partition = "short"
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[study]", "[studdy]", "Did you mean 'study'"),
        ("replicates", "replicate", "Did you mean 'replicates'"),
        ("rho1", "rho_1", "Did you mean 'rho1'"),
        ('"roy"', '"roi"', "Did you mean 'roy'"),
        ('"Roy"', '"Roi"', "Did you mean 'Roy'"),
        ('"sample"', '"twostepp"', "Did you mean 'twostep'"),
        ("draws", "drawz", "'bayes'.*Did you mean 'draws'"),
        ("model =", "modle =", "Did you mean 'model'"),
        ("chunk_size", "chunksize", "Did you mean 'chunk_size'"),
        ("partition", "partiton", "Did you mean 'partition'"),
        ('"sample"', '"ml"', "no key 'draws'"),
        ("draws = 250", 'outcome = "y ~ x3"', "no column 'x3'"),
        ("draws = 250", "effects = {lat = 1}", "Did you mean 'late'"),
        ("draws = 250", 'prior = "chib"', "prior='chib'"),
        ("replicates = 10", 'estimands = ["ATEE"]', "Did you mean 'ATE'"),
        ("replicates = 10", "replicates = 0", "at least 1"),
        ("-0.6", "-1.6", "rho1=-1.6"),
        ("-0.6", "0.0", "different values"),
        ("[100, 200]", "[]", "design.n"),
        ('"roy"', '"no.such.module:f"', "cannot be imported"),
        ("[design]", "[design", "not valid TOML"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, right, wrong, message):
    (tmp_path / "study.toml").write_text(CONFIG.replace(right, wrong))
    with pytest.raises(jc.SpecError, match=message):
        jc.Study.from_toml(tmp_path / "study.toml")


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "configs").iterdir()), ids=lambda path: path.stem)
def test_every_shipped_config_passes_its_checks_and_is_a_grid(path):
    """Reading a config traces its design in every cell, and checks each estimator's options and columns there."""
    cells = jc.Study.from_toml(path).cells
    assert len(cells) == cells.nunique().prod()
    assert all(name == path.stem for name in re.findall(r"configs/(\w+)\.toml --out", path.read_text("utf-8")))


def test_a_key_whose_default_is_a_tuple_takes_a_flat_list_as_one_value():
    def design(rng, cuts=(0, 1), n=5):
        return {"y": np.zeros(n)}, {"ATE": 0}

    def cells(**keys):
        return jc.Study({"name": design, **keys}, {"f": len}).cells.to_dict("list")

    assert cells(cuts=[0, 2], n=[5, 6]) == {"cuts": [(0, 2), (0, 2)], "n": [5, 6]}
    assert cells(cuts=[[0, 2], [0, 3]]) == {"cuts": [(0, 2), (0, 3)]}


def test_a_design_in_numpy_is_told_to_ask_for_a_generator():
    with pytest.raises(jc.SpecError, match="call its first argument `rng`"):
        jc.Study(lambda key: ({"y": key.normal(size=3)}, {"ATE": 0}), {"f": len})


def test_priors_can_be_written_in_a_config():
    flat = jc.priors.Prior({"rho0": jc.priors.Beta(1, 1)}, zero_covariance=True)
    assert read_prior({"rho0": ["Beta", 1, 1], "zero_covariance": True}) == read_prior(flat.to_json()) == flat
    assert read_prior("chib_hamilton") == jc.priors.chib_hamilton()
    paper = jc.priors.chib_hamilton(variance=jc.priors.Normal(2, 1))
    assert read_prior({"name": "chib_hamilton", "variance": ["Normal", 2, 1]}) == paper


@pytest.mark.parametrize(("time", "minutes"), [(90, 90), ("90", 90), ("1:30", 2), ("01:30:00", 90), ("1-2:03", 1563)])
def test_slurm_options_follow_sbatch(time, minutes):
    options = sbatch_options({"time": time, "gpus": 2, "partition": "gpu", "memory_gb": 1.5})
    assert [options[name] for name in ("time", "gpus_per_node", "partition", "mem")] == [minutes, 2, "gpu", "1536M"]


@pytest.mark.parametrize(
    ("keys", "estimator", "replicates", "message"),
    [
        ({}, {"method": "twostep"}, 10**12, "1,000,000,000,000 replicates"),
        ({}, {"keep_draws": True, "draws": 10**5}, 10**7, "10,000,000 replicates"),
        ({}, {"draws": 10**12}, 8, "1,000,000,000,000 draws"),
        ({}, {"chains": 10**10}, 8, "10,000,000,000 chains"),
        ({}, {"method": "twostep", "cov": "bootstrap", "resamples": 10**12}, 8, "1,000,000,000,000 resamples"),
        ({"n": 10**12}, {}, 8, "1,000,000,000,000 rows"),
        ({"name": "clustered", "n": 10**12, "covariates": None}, {}, 8, "1,000,000,000,000 rows"),
    ],
)
def test_work_that_cannot_fit_in_memory_is_refused_with_its_size(keys, estimator, replicates, message, tmp_path):
    design = {k: v for k, v in ({"name": "roy", "n": 150, "covariates": 1} | keys).items() if v is not None}
    with pytest.raises(jc.SpecError, match=rf"{message}.* would need about [\d,.]+ [GTP]B"):
        jc.Study(design, {"it": estimator}, replicates).run(tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_chunk_is_no_larger_than_the_work():
    assert jc.Study(lambda rng: ({"y": np.zeros(3)}, {"ATE": 0}), {"f": len}, 3).run(chunk_size=10**12).complete
