"""`jaxcausal fit`: from a file to a table of effects."""

import inspect
import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxcausal.cli import NOT_OK
from jaxcausal.cli._options import MODEL, arguments_of_method, descriptions, options_of
from jaxcausal.cli._robustness import additions, robustness_options, varied
from jaxcausal.errors import SpecError, check_choice, check_number, suggestion
from jaxcausal.models.catalogue import model_class, model_names

if TYPE_CHECKING:
    from jaxcausal.models.common.base import Model
    from jaxcausal.results.result import Result

_MODELS = {re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower(): name for name in model_names()}
_OWN = {"self", "path", "data", "design", "method", "outcome", "treatment", "selection", "level"}
_EPILOG = """The further options have their arguments' names, with hyphens for underscores. A name that the model and
fit() share goes to the model.

\b
Values in Python and in the shell:
  errors="t", nu=5                      --errors t --nu 5
  common_slopes=True, labels=False      --common-slopes --no-labels
  rho=(0.3, -0.5)                       --rho 0.3,-0.5
  late={"near": (0, 1)}                 --late near=0,1
  gaps=[-99, "refused"]                 --gaps -99 --gaps refused
  sheet=2, or sheet="2020"              --sheet 2, or --sheet '"2020"'
  prior=jc.priors.chib_hamilton()       --prior chib-hamilton
  prior={"rho0": jc.priors.Beta(1, 1)}  --prior '{"rho0": ["Beta", 1, 1]}', or a file of that JSON

With --json the output is one object. A number that does not exist, such as a standard error on a boundary or an
infinite end of a set, is null.

\b
The keys of that object:
  effects, parameters           {row: {column: value}}, as in effects() and summary()
  anderson_rubin, sensitivity   the same, if asked for; the set has a row for each piece
  robustness_value              of the sensitivity table, as is interval_robustness_value
  status                        ok, and problems, which is a list of code and message
  model, method, n_obs, loglik  what was fitted
  description                   the same in words, with the level that counts as treated
"""


def _model(word: str) -> Any:
    for name in _MODELS.values():
        if re.sub(r"[-_]", "", word).lower() == name.lower():
            return model_class(name)
    raise SpecError(f"--model {word} is not available. {suggestion(word, _MODELS)}")


def _passed_on(model: "type[Model]", method: str) -> dict[str, dict[str, click.Option]]:
    """The options of each call. A name that two calls share goes to the first."""
    from jaxcausal.data import read_table

    call = "sample" if method == "sample" else "fit"
    versions = [vars(base)[call] for base in model.__mro__ if call in vars(base)]
    calls = {
        "model": (arguments_of_method(model, "__init__"), descriptions(model)),
        "method": (arguments_of_method(model, call), descriptions(*versions)),
        "effects": (arguments_of_method(model, "effects"), descriptions(model.estimate_class.effects)),
        "file": (list(inspect.signature(read_table).parameters.values()), descriptions(read_table)),
    }
    groups, taken = {}, set(_OWN)
    for owner, (arguments, texts) in calls.items():
        groups[owner] = options_of(arguments, texts, taken)
        taken |= set(groups[owner])
    return groups


def _parse(
    context: click.Context, model: "type[Model]", method: str, words: list[str]
) -> tuple[str, dict[str, dict[str, Any]]]:
    """The file, and the arguments of each call."""
    groups, context.meta[MODEL] = _passed_on(model, method), model.__name__
    options = [option for group in groups.values() for option in group.values()]
    command = click.Command("fit", params=[click.Argument(["data"]), *options])
    try:
        given = command.make_context("fit", words, context.parent).params
    except click.UsageError as error:
        other = model.methods[0] if method == "sample" else "sample"
        name = error.option_name if isinstance(error, click.NoSuchOption) else ""
        if model.samplers and name[2:].replace("-", "_") in _passed_on(model, other)["method"]:
            raise SpecError(f"{name} does not apply to --method {method}. Try --method {other}.") from None
        raise SpecError(f"{error.format_message()} Add --options to list those of {model.__name__}.") from None
    return given["data"], {
        owner: {name: given[name] for name in group if given[name] is not None} for owner, group in groups.items()
    }


def _listing(context: click.Context, model: "type[Model]", method: str) -> str:
    formatter = context.make_formatter()
    methods = ", ".join(["sample"] * bool(model.samplers) + [*model.methods])
    formatter.write_text(f"Methods: {methods}. Samplers: {', '.join(model.samplers) or 'none'}.")
    titles = {"model": model.__name__, "method": f"--method {method}", "effects": "the effects", "file": "the file"}
    for owner, group in _passed_on(model, method).items():
        if group:
            with formatter.section(f"Options of {titles[owner]}"):
                formatter.write_dl([record for each in group.values() if (record := each.get_help_record(context))])
    return formatter.getvalue()


def _json(result: "Result", method: str, tables: dict[str, Any], numbers: dict[str, float]) -> str:
    from jaxcausal.results.fits import Estimate
    from jaxcausal.results.labels import text

    def number(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    content: dict[str, Any] = {
        name: {text(label): {column: number(row[column]) for column in table} for label, row in table.iterrows()}
        for name, table in tables.items()
    }
    content |= {name: number(value) for name, value in numbers.items()}
    content["status"] = {"ok": result.status.ok, "problems": [vars(problem) for problem in result.status.problems]}
    content |= {"model": type(result.model).__name__, "method": method, "n_obs": result.n_obs}
    content |= {
        "description": result.heading(),
        "loglik": number(result.loglik) if isinstance(result, Estimate) else None,
    }
    return json.dumps(content, indent=2)


@click.command(context_settings={"ignore_unknown_options": True}, epilog=_EPILOG)
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="DATA")
@click.option("--model", "model_name", required=True, metavar="NAME", help=f"One of: {', '.join(_MODELS)}.")
@click.option(
    "--outcome",
    multiple=True,
    metavar="FORMULA",
    help="The outcome and what predicts it. Give it twice for a formula in each arm, the untreated's first.",
)
@click.option("--treatment", metavar="FORMULA", help="The treatment and what predicts it.")
@click.option("--selection", metavar="FORMULA", help="For Heckman: whose outcome is seen, and what predicts it.")
@click.option("--method", metavar="NAME", help="sample, or a method of fit() such as ml.  [default: sample, if any]")
@click.option("--level", default=0.95, show_default=True, help="The probability of the intervals.")
@click.option("--json", "as_json", is_flag=True, help="Print effects, parameters and status as JSON.")
@click.option("--out", metavar="FILE", help="Save the result, for jc.load and `jaxcausal report`.")
@click.option("--options", "list_options", is_flag=True, help="List the further options of this model and method.")
@robustness_options
@click.pass_context
def fit(
    context: click.Context,
    words: tuple[str, ...],
    model_name: str,
    outcome: tuple[str, ...],
    treatment: str | None,
    selection: str | None,
    method: str | None,
    level: float,
    as_json: bool,
    out: str | None,
    list_options: bool,
    anderson_rubin: bool,
    sensitivity: bool,
    vary: tuple[str, ...],
) -> None:
    """Fit a model to a CSV, Excel, Stata, SPSS or Parquet file.

    Every argument of the model, of its sample(), fit() and effects(), and of read_table() is an option too,
    such as `--errors t`, `--draws 2000`, `--cov robust`, `--late z=0,1` or `--sheet women`. The model's name may be in
    any case, with or without hyphens.

    \b
    Examples:
      jaxcausal fit wages.csv --model roy --outcome "lwage ~ age" --treatment "college ~ age + near"
      jaxcausal fit wages.dta --model roy --outcome "lwage ~ age" --treatment "college ~ age + near" \\
          --method ml --cluster county --gaps -99 --json --out wages.jcz
      jaxcausal fit --model roy --method ml --options
    """
    from jaxcausal.data import read_table
    from jaxcausal.data.files.write import check_destination

    kind = _model(model_name)
    method = method or ("sample" if kind.samplers else kind.methods[0])
    check_choice("method", method, ["sample", *kind.methods])
    if list_options:
        click.echo(_listing(context, kind, method), nl=False)
        return
    path, given = _parse(context, kind, method, list(words))
    formulas = {"treatment": treatment, "selection": selection}
    role = "selection" if "selection" in inspect.signature(kind).parameters else "treatment"
    second = formulas.pop(role)
    for other, text in formulas.items():
        if text is not None:
            raise SpecError(f"--{other} does not apply to {kind.__name__}. Give that formula as --{role}.")
    if not outcome or second is None:
        raise SpecError(f'Give both formulas, as in --outcome "y ~ x" --{role} "d ~ x + z".')
    check_number("level", level, 0, 1)
    assumptions = varied(sensitivity, vary)
    model = kind(outcome[0] if len(outcome) == 1 else outcome, second, **given["model"])
    frame = read_table(path, **given["file"])
    if out is not None and check_destination(out) == Path(path).expanduser().resolve():
        raise SpecError(f"--out {out} would replace the data. Give another name, such as fit.jcz.")
    if given["effects"]:
        # A wrong option should be refused now, not after the fit.
        model.estimand("effects", model.design(frame), given["effects"])
    if method == "sample":
        result = model.sample(frame, **given["method"])
    else:
        result = model.fit(frame, method=method, **given["method"])
    if out is not None:
        result.save(out)
    added = additions(result, anderson_rubin, assumptions, level)
    if as_json:
        tables = {"effects": result.effects(level=level, **given["effects"]), "parameters": result.summary(level)}
        click.echo(_json(result, method, tables | added.tables, added.numbers))
    else:
        click.echo("\n\n".join([result.to_text(level=level, **given["effects"]), *added.texts]))
    if not result.status.ok:
        context.exit(NOT_OK)
