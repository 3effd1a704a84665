"""`jaxcausal report`: from a run folder to a table or a page."""

import click

from jaxcausal.errors import SpecError


@click.command()
@click.argument("path", metavar="DIR")
@click.option("--csv", "as_csv", is_flag=True, help="Print the whole table as CSV.")
@click.option("--html", metavar="FILE", help="Write a page with tables and plots that needs no other file.")
def report(path: str, as_csv: bool, html: str | None) -> None:
    """Show the results in a study's run folder, finished or not.

    What is still missing is listed on standard error.
    """
    if as_csv and html is not None:
        raise SpecError("Give --csv or --html, not both.")
    _report_study(path, as_csv, html)


def _report_study(folder: str, as_csv: bool, html: str | None) -> None:
    from jaxcausal.study.report import shortfall, text
    from jaxcausal.study.result import StudyResult

    result = StudyResult.load(folder)
    if html is not None:
        result.report(html)
        click.echo(f"Wrote {html}.", err=True)
    else:
        click.echo(result.to_csv() if as_csv else text(result), nl=not as_csv)
    if lacking := shortfall(result):
        click.echo(lacking, err=True)
