"""The command's own work: options, output and exit codes. The tutorial's test runs it on real fits."""

import dataclasses
import functools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.models.catalogue import model_names
from jaxcausal.models.loading import load
from jaxcausal.results.status import Status
from tests.support.cases import CASES, table

STORED = Path(__file__).parents[1] / "results" / "stored"
TABLE = str(STORED / "table.csv")
FORMULAS = ["--outcome", "pay ~ center(x) + région", "--treatment", "course ~ x + z"]


def run(*words, data=TABLE):
    return CliRunner().invoke(main, ["fit", "--model", "roy", *FORMULAS, *map(str, words), str(data)])


@pytest.fixture
def calls(monkeypatch):
    """Makes fit() and sample() record their arguments and return `calls["result"]`."""
    seen = {"result": load(STORED / "estimate-1.jcz")}
    for name in ("fit", "sample"):

        @functools.wraps(getattr(jc.Roy, name))
        def record(model, data, **options):
            seen.update(model=model, data=data, options=options)
            return seen["result"]

        monkeypatch.setattr(jc.Roy, name, record)
    return seen


def test_options_reach_the_model_the_method_and_the_reader(calls):
    words = "--errors t --nu 5 --common-slopes --rho -0.3,0.5 --treated no --draws 50 --no-progress --gaps -99"
    words += " --gaps yes,a --precision float32"
    assert run(*words.split(), "--prior", '{"sigma0": ["Gamma", 2, 1]}').exit_code == 0
    options = {"errors": "t", "nu": 5, "common_slopes": True, "rho": (-0.3, 0.5), "treated": "no"}
    assert calls["model"].options().items() >= options.items()
    assert calls["model"].prior.parameters == {"sigma0": jc.priors.Gamma(2, 1)}
    assert calls["options"] == {"draws": 50, "progress": False, "precision": "float32"}
    assert set(calls["data"]["course"].dropna()) == {"no"}
    run("--method", "twostep", "--cluster", "2020", "--outcome", "pay ~ x", "--prior", "chib-hamilton")
    assert calls["options"] == {"method": "twostep", "cluster": "2020"}
    assert calls["model"].options()["outcome"] == [FORMULAS[1], "pay ~ x"] and calls["model"].prior.zero_covariance
    run("--method", "ml", "--weights", "school", "--weight-type", "sampling")
    assert calls["options"] == {"method": "ml", "weights": "school", "weight_type": "sampling"}


def test_a_new_model_needs_no_change_and_takes_a_shared_name_first(calls, monkeypatch):
    class Sites(jc.Roy):
        def __init__(self, outcome: str, treatment: str, *, cluster: str, omega: float | str = 1) -> None:
            super().__init__(outcome, treatment)
            self.given = cluster, omega

        def fit(self, data, nodes: int = 1, **options):
            return super().fit(data, seed=nodes, **options)

    monkeypatch.setattr("jaxcausal.models.roy.model.Roy", Sites)
    assert "Missing option '--cluster'" in run().stderr
    for word, value in [("free", "free"), ("0.5", 0.5)]:
        run("--method", "ml", "--cluster", "site", "--omega", word, "--nodes", 7, "--cov", "robust")
        assert calls["model"].given == ("site", value)
        assert calls["options"] == {"method": "ml", "seed": 7, "cov": "robust"}


@pytest.mark.parametrize("name", model_names())
def test_every_model_lists_its_options(name):
    listed = CliRunner().invoke(main, ["fit", "--model", name, "--options"])
    own = ("--prior", "--draws") if getattr(jc, name).samplers else ("--degree", "--cov")
    assert listed.exit_code == 0 and all(option in listed.stdout for option in (*own, "--sheet"))
    # Each option is followed by a sentence, on its own line or on the next.
    assert re.findall(r"^  (--\S+)(?: \S+)*\s+(?:\[|--|Options|\Z)", listed.stdout.replace("/ --", "/"), re.M) == []


def test_the_help_spells_each_model_as_its_words():
    shown = CliRunner().invoke(main, ["fit", "--help"], terminal_width=200).stdout
    assert "local-iv," in shown and "principal-strata," in shown


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        ("roy-mixture", "--late z=0,1", {"errors": "mixture", "components": 2}),
        ("ordered", "--errors t --nu 4 --by category --prior li-tobias", {"nu": 4, "prior": jc.priors.li_tobias()}),
        (
            "clustered",
            "--rho 0,0.1,0 --integration quadrature --nodes 3 --by cluster",
            {"rho": (0, 0.1, 0), "nodes": 3},
        ),
        ("strata", "--types never_taker,always_taker --assigned 1", {"types": ["never_taker", "always_taker"]}),
        ("eligibility", "--prior chib-jacobi", {"prior": jc.priors.chib_jacobi("EligibilityRoy")}),
        ("shared", "--link logit --omega free --phi 0.5", {"link": "logit", "omega": "free", "phi": 0.5}),
        ("unconfounded", "--nu 5,4,3 --no-binary --along x --points 0,1", {"nu": [5, 4, 3], "binary": False}),
    ],
)
def test_every_model_gets_its_own_options(monkeypatch, tmp_path, name, words, expected):
    kind, seen = getattr(jc, CASES[name].kind), {}

    @functools.wraps(kind.sample)
    def record(model, data, **options):
        seen.update(model.options(), prior=model.prior)
        raise KeyboardInterrupt

    monkeypatch.setattr(kind, "sample", record)
    table().to_csv(tmp_path / "t.csv")
    done = CliRunner().invoke(main, ["fit", str(tmp_path / "t.csv"), *CASES[name].words(), *words.split()])
    assert done.exit_code == 130, done.stderr
    assert {option: seen[option] for option in expected} == expected


def test_the_readers_advice_names_options(tmp_path):
    (tmp_path / "t.csv").write_text('pay,x,région,course,z\n1,"1,234",a,no,1\n2,3,b,yes,2\n', "utf-8")
    done = run(data=tmp_path / "t.csv")
    assert done.exit_code == 2 and done.stderr.endswith('--decimal "." or --decimal "," on the command line.\n')


def test_json_holds_the_tables_and_out_holds_the_result(calls, tmp_path):
    done = run("--method", "ml", "--json", "--level", 0.9, "--late", "z=0,1", "--out", tmp_path / "fit.jcz")
    printed, result = json.loads(done.stdout), load(tmp_path / "fit.jcz")
    assert printed["effects"] == result.effects(level=0.9, late={"z": (0, 1)}).to_dict("index")
    assert printed["parameters"] == result.summary(0.9).to_dict("index")
    assert printed["status"]["ok"] and printed["status"]["problems"][0]["code"] == "rows_dropped"
    assert "'yes' against 'no'" in printed["description"]


def test_a_doubtful_fit_is_printed_as_strict_json_and_exits_1(calls):
    status = Status.from_flags({"boundary": True}, {})
    calls["result"] = dataclasses.replace(calls["result"], status=status, factor=calls["result"].factor * np.nan)
    done = run("--method", "ml", "--json")
    assert done.exit_code == 1 and json.loads(done.stdout)["effects"]["ATE"]["se"] is None
    assert "NOT OK" in run("--method", "ml").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model rot", "Did you mean 'roy'"),
        ("--method mle", "Did you mean 'ml'"),
        ("--erors t", "--errors"),
        ("--errors student", "errors='student'"),
        ("--method ml --draws 10", "does not apply to --method ml"),
        ("--draws many", "whole number"),
        ("--level 95", "below 1"),
        ("--late x=0,1", "no instrument"),
        ("--late z", "two of its values"),
        ("--prior flat", "chib_hamilton"),
        ('--prior {"rho0":3}', "Write it like"),
        ("--treatment course~zz", "Did you mean 'z'"),
        ("--missing raise", "line 5 of table.csv"),
        ("--out absent/fit.jcz", "no folder"),
        ("other.csv", "extra argument"),
    ],
)
def test_bad_input_exits_2_with_one_line(words, message):
    done = run(*words.split())
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1) and message in done.stderr


def test_out_never_replaces_the_data(tmp_path):
    data = tmp_path / "table.csv"
    data.write_bytes(Path(TABLE).read_bytes())
    assert "would replace the data" in run("--out", data, data=data).stderr


def test_help_shows_examples_without_importing_jax():
    code = (
        "import sys; from jaxcausal.cli import main; main(['fit', '--help'], standalone_mode=False); "
        "sys.exit('jax' in sys.modules or 'pandas' in sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert done.returncode == 0 and "Examples:" in done.stdout
