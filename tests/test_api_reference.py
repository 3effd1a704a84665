"""The reference has every public name, and describes each parameter. `make docs` checks how it is drawn."""

import inspect
import re
from pathlib import Path

import griffe
import pytest

import jaxcausal as jc
from docs.hooks.interface import Entry, sections
from jaxcausal.models.catalogue import model_names
from jaxcausal.results.status import ADVICE, MEANINGS
from tests.support.tutorials import DOCS


def parsed(text):
    """A docstring's prose, and the names that its lists describe, as the site's parser finds them."""
    parts = griffe.Docstring(text).parse("numpy", warnings=False)
    prose = "\n".join(part.value for part in parts if part.kind.value == "text")
    listed = [each for part in parts if part.kind.value in ("parameters", "attributes") for each in part.value]
    return prose, {name.strip(" *") for each in listed if each.description for name in each.name.split(",")}


def lacking(entry):
    """What an entry's text leaves undescribed. A short docstring may describe a parameter in a sentence."""
    if entry.documented is None:
        return [] if entry.short_name in parsed(inspect.getdoc(entry.owner))[1] else ["its line under Attributes"]
    prose, listed = parsed(entry.documented[1])
    in_sentences = re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose)))
    names = [each.name for each in entry.parameters or () if each.name not in {*listed, *in_sentences}]
    return names + ["a docstring"] * (not prose) + ["a heading Examples"] * (">>>" in prose)


@pytest.mark.parametrize("title", sections())
def test_every_entry_and_parameter_is_described(title):
    assert sections()[title]
    assert {entry.name: names for entry in sections()[title] if (names := lacking(entry))} == {}


def test_no_docstring_lists_a_parameter_that_is_gone():
    for entry in (each for entries in sections().values() for each in entries if each.parameters is not None):
        attributes = dir(entry.value) if inspect.isclass(entry.value) else []
        assert parsed(entry.documented[1])[1] <= {*(each.name for each in entry.parameters), *attributes}, entry.name


def test_an_undescribed_parameter_is_seen():
    def function(data, level, seed, draws):
        """Take draws at one `level`.

        Parameters
        ----------
        data
            A table.
        seed
        """

    assert lacking(Entry("jc.function", function)) == ["seed", "draws"]


def test_every_exported_name_has_an_entry():
    names = {entry.name for entries in sections().values() for entry in entries}
    assert {name.split(".")[1] for name in names if name.startswith("jc.")} == {*jc.__all__}
    assert names >= {f"jc.{module}.{name}" for module in ("priors", "kernels") for name in getattr(jc, module).__all__}


def test_every_section_is_on_one_page():
    pages = "".join(page.read_text("utf-8") for page in (DOCS / "reference").rglob("*.md"))
    marks = re.findall(r"^<!-- reference: (.+) -->$", pages, re.M)
    assert sorted(marks) == sorted([*sections(), "Names", "Status codes", "Commands"])


def test_every_status_code_is_explained():
    assert MEANINGS.keys() == ADVICE.keys()


def test_no_example_is_skipped():
    files = Path(jc.__file__).parent.rglob("*.py")
    assert [file.name for file in files if "+SKIP" in file.read_text("utf-8")] == []


def test_every_tutorial_is_run_by_a_test():
    tests = "".join(file.read_text("utf-8") for file in (DOCS.parent / "tests").rglob("test_*.py"))
    pages = [file.name for file in (DOCS / "tutorials").glob("*.md")]
    assert len(pages) >= len(model_names())
    assert [page for page in pages if f'run_page("tutorials/{page}")' not in tests] == []
