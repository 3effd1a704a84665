import pytest
from click.testing import CliRunner

from jaxcausal.cli import _trials, main


@pytest.mark.parametrize(("right", "code", "word"), [(True, 0, "| ok: "), (False, 1, "| WRONG: ")])
def test_a_wrong_answer_is_named_and_changes_the_exit_code(monkeypatch, right, code, word):
    trial = _trials.Trial("Nothing", lambda: right, lambda answer: _trials.Verdict(1, "rows", answer, "as given"))
    monkeypatch.setattr(_trials, "trials", lambda rows, replicates: [trial])
    ran = CliRunner().invoke(main, ["bench"])
    assert (ran.exit_code, word in ran.stdout) == (code, True)
