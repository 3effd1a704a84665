"""`jaxcausal bench`: how fast this machine is, and whether its answers are right."""

import click

from jaxcausal.cli import NOT_OK


@click.command()
@click.option(
    "--replicates", type=click.IntRange(40), metavar="R", help="Of each study.  [default: 512, or 4096 on a GPU]"
)
@click.option(
    "--rows", type=click.IntRange(2000), default=100_000, metavar="N", help="Of the large fit.", show_default=True
)
def bench(replicates: int | None, rows: int) -> None:
    """Time some fits and studies on the device that JAX finds, and check their answers.

    It runs a posterior, a large fit and three studies, and checks each against SciPy or the truth of the simulation.
    A wrong answer makes the exit code 1. It prints a Markdown table with the device and the versions, and sends
    nothing anywhere. We have no GPU, so if you have one, please send us the table.
    """
    from jaxcausal.cli import _trials

    click.echo(f"{_trials.setting()}\n\n| Work | First run, s | Again, s | A second | Check |\n|---|---|---|---|---|")
    right = True
    for trial in _trials.trials(rows, replicates):
        row = trial.measured()
        right &= row.right
        verdict = f"{'ok' if row.right else 'WRONG'}: {row.check}"
        click.echo(f"| {trial.work} | {row.first:.1f} | {row.again:.2f} | {row.rate} | {verdict} |")
    if not right:
        click.get_current_context().exit(NOT_OK)
