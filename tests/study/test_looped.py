import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from tests.support.study_functions import difference, trial

WALD = [1, 0.5, 1 - 0.5 * 1.959963985, 1 + 0.5 * 1.959963985]


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (1.0, [1, np.nan, np.nan, np.nan]),
        (pd.Series({"ATE": 1, "other": 2}), [1, np.nan, np.nan, np.nan]),
        ((1, 0.5), WALD),
        ({"ATE": np.array([1, 0.5])}, WALD),
        ({"estimate": 1, "se": 0.5}, WALD),
        ({"ATE": {"estimate": 1, "lower": 0, "upper": 3}}, [1, np.nan, 0, 3]),
        (pd.DataFrame({"estimate": 1, "se": 0.5, "lower": 0, "upper": 3}, ["ATE"]), [1, 0.5, 0, 3]),
        (None, [np.nan] * 4),
    ],
)
def test_what_a_function_may_return(returned, expected):
    found = jc.Study(trial, {"f": lambda frame: returned}, 1).run().replicates()
    np.testing.assert_allclose(found[["estimate", "se", "lower", "upper"]].to_numpy(), [expected])


@pytest.mark.parametrize(
    ("returned", "message"), [({"ate": 1}, "Did you mean 'ATE'"), ("1", "Return"), ((1, 2, 3), "Return")]
)
def test_anything_else_stops_the_study(returned, message):
    with pytest.raises(jc.SpecError, match=message):
        jc.Study(trial, {"f": lambda frame: returned}, 1).run()


def test_exceptions_are_counted_by_type_and_never_redrawn():
    def fragile(frame, limit):
        if frame["y"].iloc[0] > limit:
            raise ZeroDivisionError("too large")
        frame["y"] = 0  # which must not reach the next estimator
        return 1.0

    study = jc.Study(trial, {"fragile": {"function": fragile, "limit": 0.5}, "difference": difference}, 30)
    with pytest.warns(jc.FitWarning, match="ZeroDivisionError: too large"):
        result = study.run()
    failures = sum(study.replay(number)["y"].iloc[0] > 0.5 for number in range(30))
    assert result.table()[["replicates", "failed"]].to_numpy().tolist() == [[30, failures], [30, 0]]
    assert result.problems().to_numpy().tolist() == [["fragile", "ZeroDivisionError", failures, failures, "too large"]]
    assert result.replicates()["estimate"].iloc[-1] == difference(study.replay(29))["ATE"][0]


def test_a_function_that_takes_a_seed_gets_each_replicates_own():
    study = jc.Study(trial, {"f": lambda frame, seed: seed}, 6)
    seeds = study.run().replicates()["estimate"]
    assert seeds.is_unique
    assert study.run(shard="1/2").replicates()["estimate"].tolist() == seeds[1::2].tolist()
