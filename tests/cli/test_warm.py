"""`jaxcausal warm`."""

import pytest
from click.testing import CliRunner

from jaxcausal.cli import main, warm
from jaxcausal.models.catalogue import model_names
from jaxcausal.runtime import folder
from jaxcausal_kernels.core.batching import batched
from tests.support.lowering import compilations


def invoke(*words):
    return CliRunner().invoke(main, ["warm", *words])


def test_clear_deletes_our_entries_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCAUSAL_CACHE", str(tmp_path))
    folder.write(folder.private_folder(), "a" * 64, b"code")
    theirs = [tmp_path / name for name in ("data.csv", "compiled/notes.entry", "compiled-tables/my-cache")]
    for file in [*theirs, tmp_path / "compiled-node7" / f"jit_solve-{'a' * 64}-cache"]:
        file.parent.mkdir(exist_ok=True)
        file.write_text("x")
    assert invoke("--clear").exit_code == 0
    assert set(tmp_path.rglob("*")) == {*theirs, tmp_path / "compiled", tmp_path / "compiled-tables"}


@pytest.mark.parametrize(
    ("words", "message"), [(["rooy"], "Roy"), (["roy", "--clear"], "no MODEL"), (["roy"], "JAXCAUSAL_CACHE")]
)
def test_bad_requests_are_refused(words, message, monkeypatch):
    monkeypatch.setenv("JAXCAUSAL_CACHE", "off")
    result = invoke(*words)
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize("name", model_names())
@pytest.mark.parametrize("columns", [3, 30])
def test_every_model_takes_the_simulated_table(name, columns):
    design = warm.specified(name, columns).design(warm.simulated(2000, columns))
    assert max(len(coding.columns) for coding in design.codings.values()) == columns


@pytest.mark.slow
def test_after_warming_other_data_compile_nothing():
    batched.cache_clear()
    assert invoke("roy").exit_code == 0
    batched.cache_clear()
    model, table = warm.specified("Roy", 7), warm.simulated(1990, 7)
    with compilations() as events:
        for result in (model.fit(table), model.sample(table)):
            assert result.status.ok and len(result.effects()) and len(result.mte()) and len(result.predict())
    assert set(events) <= {"jit(cholesky)"}  # which links LAPACK, and is not compiled
