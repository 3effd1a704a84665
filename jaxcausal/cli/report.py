"""`jaxcausal report`: from a saved fit or a study's run folder to a table or a page."""

from pathlib import Path

import click

from jaxcausal.cli import NOT_OK
from jaxcausal.cli._robustness import additions, robustness_options, varied
from jaxcausal.errors import SpecError


@click.command()
@click.argument("path", metavar="FILE|DIR")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV: a study's table, or a fit's effects and parameters.")
@click.option("--html", metavar="FILE", help="Write a page with tables and plots that needs no other file.")
@robustness_options
def report(
    path: str, as_csv: bool, html: str | None, anderson_rubin: bool, sensitivity: bool, vary: tuple[str, ...]
) -> None:
    """Show a fit that `fit --out` or save() wrote, or the run folder of a study or a calibration.

    What an unfinished run still lacks is listed on standard error.

    \b
    Examples:
      jaxcausal report wages.jcz --anderson-rubin --sensitivity
      jaxcausal report wages.jcz --html wages.html
      jaxcausal report runs/quick --csv
    """
    if as_csv and html is not None:
        raise SpecError("Give --csv or --html, not both.")
    source = Path(path).expanduser()
    if not source.exists():
        raise SpecError(f"{path} does not exist. Give the --out of a fit or of a study.")
    assumptions = varied(sensitivity, vary)
    if (anderson_rubin or assumptions is not None) and (source.is_dir() or html is not None):
        raise SpecError("--anderson-rubin and --sensitivity add to a saved fit's text or CSV. Leave them out here.")
    if source.is_dir():
        _report_study(path, as_csv, html)
    elif html is not None and Path(html).expanduser().resolve() == source.resolve():
        raise SpecError(f"--html {html} would replace the saved fit. Give another name, such as report.html.")
    else:
        _report_fit(path, as_csv, html, anderson_rubin, assumptions)


def _report_fit(
    file: str, as_csv: bool, html: str | None, anderson_rubin: bool, assumptions: dict[str, object] | None
) -> None:
    import pandas as pd

    from jaxcausal.models.loading import load
    from jaxcausal.study.reporting.tables import csv

    result = load(file)
    added = additions(result, anderson_rubin, assumptions, 0.95)
    if html is not None:
        result.to_html(html)
        click.echo(f"Wrote {html}.", err=True)
    elif as_csv:
        tables = {"effects": result.effects(), "parameters": result.summary()}
        tables |= {name: table.set_axis(table.index.map(str)) for name, table in added.tables.items()}
        click.echo(csv(pd.concat(tables, names=["table", "name"]).reset_index()), nl=False)
    else:
        click.echo("\n\n".join([result.to_text(), *added.texts]))
    if result.status.problems and (as_csv or html is not None):
        click.echo(result.status, err=True)
    if not result.status.ok:
        click.get_current_context().exit(NOT_OK)


def _report_study(folder: str, as_csv: bool, html: str | None) -> None:
    from jaxcausal.study import opening
    from jaxcausal.study.calibration.result import CalibrationResult

    result = opening.load(folder)
    if html is not None:
        result.report(html)
        click.echo(f"Wrote {html}.", err=True)
    else:
        click.echo(result.to_csv() if as_csv else result.to_text(), nl=not as_csv)
    if lacking := result.shortfall():
        click.echo(lacking, err=True)
    if result.complete and isinstance(result, CalibrationResult) and not result.passed:
        click.get_current_context().exit(NOT_OK)
