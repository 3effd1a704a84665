"""The examples in the docstrings of the study's public names run, and print what they show."""

import doctest

import pytest

import jaxcausal as jc


@pytest.mark.parametrize("name", ["Study", "StudyResult", pytest.param("Calibration", marks=pytest.mark.slow)])
def test_an_example_runs(name):
    example = doctest.DocTestParser().get_doctest(getattr(jc, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
