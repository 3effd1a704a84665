"""The MkDocs hook that fills in the reference's pages from the code.

A line `<!-- reference: Roy -->` stands for that section of `interface.sections()`, or for one of `TABLES`. Each
entry gets a heading and its true signature here, and mkdocstrings renders its docstring.
"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import click
from interface import Entry, sections
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.models.catalogue import model_names
from jaxcausal.results.status import ADVICE, FATAL, MEANINGS

MARK = re.compile(r"^<!-- reference: (.+) -->$", re.M)
WIDTH = 80

homes: dict[str, File] = {}
"""The page of each section."""


def code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def signature(entry: Entry) -> str:
    """The call, wrapped between its arguments."""
    if len(entry.call) <= WIDTH:
        return entry.call
    arguments = entry.call.removeprefix(f"{entry.name}(").removesuffix(")")
    lines = textwrap.wrap(arguments, WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join([f"{entry.name}(", *lines, ")"])


def choices(name: str) -> str:
    kind = getattr(jc, name)
    samplers = f"The samplers of `sample` are {code(kind.samplers)}." if kind.samplers else "It has no `sample`."
    return (
        f"The methods of `fit` are {code(kind.methods)}. {samplers} The first of a list is the default. "
        "[Every model](models.md) describes those calls."
    )


def inherited(name: str) -> Iterator[str]:
    """Links to the members that a model's results have from `jc.Estimate` and `jc.Posterior`."""
    own = {entry.short_name for entry in sections()[name] if entry.name.count(".") == 1}
    titles = {"Every result": "Like every result, they have", "Estimate": "An estimate adds"}
    titles |= {"Posterior": "A posterior adds"} if getattr(jc, name).samplers else {}
    for title, words in titles.items():
        shared = [entry for entry in sections()[title] if entry.owner and entry.short_name not in own]
        links = (f"[`{entry.short_name}`](results.md#{anchor(entry, title)})" for entry in shared)
        yield f"{words} {', '.join(links)}."


def anchor(entry: Entry, title: str) -> str:
    """A field is described with its class, which opens the section."""
    return entry.name if entry.documented else sections()[title][0].name


def section(title: str) -> Iterator[str]:
    for entry in sections()[title]:
        if entry.documented is None:
            continue
        of_model = title in model_names() and entry.name != f"jc.{title}"
        level = "###" if entry.owner or of_model or title == "Kernels" else "##"
        if entry.name == f"jc.{title}Estimate":
            yield "## Its results"
            yield from inherited(title)
            yield "The members below are this model's own."
        yield f"{level} `{entry.name}` {{#{entry.name} .entry}}"
        if entry.parameters is not None:
            yield f"```python\n{signature(entry)}\n```"
        yield f"::: {entry.documented[0]}"
        if title in model_names() and not of_model:
            yield "### Methods and samplers"
            yield choices(title)


def names() -> Iterator[str]:
    """Every name under `jc`, with the first sentence of its docstring."""
    rows = ["| Name | What it is |", "|---|---|"]
    for entries in sections().values():
        for entry in entries:
            if re.fullmatch(r"jc\.(datasets\.)?\w+", entry.name) and entry.documented:
                rows.append(f"| `{entry.name}` | {entry.documented[1].splitlines()[0]} |")
    yield "\n".join(rows)


def status_codes() -> Iterator[str]:
    for fatal, title in {True: "Codes that make `ok` false", False: "Codes that only advise"}.items():
        codes = [each for each in sorted(ADVICE) if (each in FATAL) == fatal]
        rows = [f"| `{each}` | {MEANINGS[each]} | {ADVICE[each]} |" for each in codes]
        yield f"## {title}"
        yield "\n".join(["| Code | Meaning | Advice in its message |", "|---|---|---|", *rows])


def help_text(text: str | None) -> Iterator[str]:
    """Click's paragraphs. One that it does not wrap is a title and some lines of code."""
    for paragraph in inspect.cleandoc(text or "").split("\n\n"):
        if paragraph.startswith("\b"):
            _, title, lines = paragraph.split("\n", 2)
            yield f"{title}\n\n```text\n{textwrap.dedent(lines)}\n```"
        else:
            yield flags_as_code(paragraph)


def flags_as_code(text: str) -> str:
    return re.sub(r"`[^`]*`|(--[a-z][-a-z]*)", lambda found: f"`{found[1]}`" if found[1] else found[0], text)


def commands() -> Iterator[str]:
    top = click.Context(main, info_name="jaxcausal")
    yield from list(help_text(main.help))[1:]  # without the title
    for name in sorted(main.list_commands(top), key=lambda name: name == "bench"):
        command = main.get_command(top, name)
        assert command is not None
        context = click.Context(command, top, name)
        yield f"## `jaxcausal {name}`"
        yield f"```text\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield from help_text(command.help)
        records = (each.get_help_record(context) for each in command.params if isinstance(each, click.Option))
        rows = [f"| `{record[0]}` | {flags_as_code(record[1])} |" for record in records if record]
        yield "\n".join(["| Option | Meaning |", "|---|---|", *rows])
        yield from help_text(command.epilog)


TABLES = {"Names": names, "Status codes": status_codes, "Commands": commands}


def on_files(files: Files, **_: Any) -> None:
    homes.update({title: file for file in files.documentation_pages() for title in MARK.findall(file.content_string)})


def on_page_markdown(markdown: str, **_: Any) -> str:
    return MARK.sub(lambda mark: "\n\n".join(TABLES[mark[1]]() if mark[1] in TABLES else section(mark[1])), markdown)


def on_page_content(html: str, page: Page, **_: Any) -> str:
    """Link each mention of a public name, such as `jc.compare` or `Roy`, to its entry."""
    titles = {each.name: title for title, entries in sections().items() for each in entries if each.name[:3] == "jc."}

    def linked(found: re.Match[str]) -> str:
        name = f"jc.{found[2]}" if found[2] in model_names() else found[2]
        if name not in titles:
            return found[0]
        return f'<a href="{homes[titles[name]].url_relative_to(page.file)}#{name}">{found[0]}</a>'

    return re.sub(r"<(a|pre|h\d)\b.*?</\1>|<code>([\w.]+)(?:\([^<]*\))?</code>", linked, html, flags=re.S)
