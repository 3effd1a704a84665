"""What a release saved opens whole and keeps its numbers, and its seeds draw the same data."""

import shutil

import pytest

import jaxcausal as jc
from tests.release import pins
from tests.support.stored import numbers

pytestmark = pytest.mark.filterwarnings("ignore:.*begun with other code")


def every(pattern):
    files = [file for release in pins.RELEASES for file in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("file", files, ids=lambda file: str(file.relative_to(pins.HERE).with_suffix("")))


@every("fits/*.json")
def test_a_saved_fit_gives_its_numbers_and_saves_again(file, tmp_path):
    result = jc.load(file.with_suffix(".jcz"))
    pins.assert_keeps(numbers(result), pins.read(file))
    result.save(tmp_path / "again.jcz")
    again = jc.load(tmp_path / "again.jcz")
    assert (repr(again.model), again.heading(), again.status) == (repr(result.model), result.heading(), result.status)
    pins.assert_keeps(numbers(again), pins.read(file))


@every("fits/*.jcz")
def test_a_frozen_prior_still_serves_its_model(file):
    """The scaling is read by name, so this fails if a kernel renames a field of it, or asks for a new one."""
    result = jc.load(file)
    assert result.model.task(result.model.design(result.design.frame)).scaling is not None


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in pins.RELEASES for name in pins.read(release / "simulated.json")],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_model_simulates_the_same_data(release, name):
    pins.assert_keeps(pins.simulated(pins.stored_fit(release, name)), pins.read(release / "simulated.json")[name])


@every("studies/*.json")
def test_a_study_opens_whole_with_its_table(file):
    result = jc.StudyResult.load(file.with_suffix(""))
    assert result.complete and not result.shortfall()
    pins.assert_keeps(pins.columns(result.table()), pins.read(file)["table"])


@every("studies/*.json")
def test_a_study_replays_and_extends_with_the_same_replicates(file, tmp_path):
    folder, pinned = shutil.copytree(file.with_suffix(""), tmp_path / "run"), pins.read(file)
    study = jc.Study.from_folder(folder)
    pins.assert_keeps(pins.replayed(study), pinned["replay"])
    config = pins.read(folder / "study.json")["config"]
    design = {key: config["design"][key] for key in ("name", *study.cells)}
    extended = jc.Study(design, config["estimators"], 4, **config["study"]).run(folder)
    pins.assert_keeps(pins.columns(extended.replicates()), pinned["extended"])


@every("calibration.json")
def test_a_calibration_opens_whole_and_takes_its_folder_for_its_own(file, tmp_path):
    folder = shutil.copytree(file.with_suffix(""), tmp_path / "run")
    for result in (jc.CalibrationResult.load(folder), pins.calibration().run(folder)):
        assert result.complete
        pins.assert_keeps(pins.columns(result.table()), pins.read(file))
    assert len(list(folder.glob("chunks/*"))) == len(list(file.with_suffix("").glob("chunks/*")))
