"""`jaxcausal reproduce`: from a paper's name to its tables and figures."""

from pathlib import Path

import click

from jaxcausal import papers


@click.command()
@click.argument("paper", type=click.Choice(papers.NAMES, case_sensitive=False), metavar="PAPER")
@click.option("--out", required=True, metavar="DIR", help="The folder. Run again to resume or extend it.")
@click.option("--replicates", type=click.IntRange(1), metavar="R", help="Of each cell, in place of the configs'.")
@click.option("--shard", metavar="I/N", help="Run one of N independent shares; I counts from 0.")
@click.option("--tiny", is_flag=True, help="Run a few small fits, only to see that everything works.")
@click.option("--progress/--no-progress", default=None, help="Show a bar.  [default: at a terminal]")
def reproduce(
    paper: str, out: str, replicates: int | None, shard: str | None, tiny: bool, progress: bool | None
) -> None:
    """Rebuild a paper's tables and figures, and compare each number with the published one.

    PAPER is chib-hamilton, li-tobias, chib-jacobi, alam-noh-lee or chib-greenberg. The folder gets report.html,
    comparison.csv, and a run folder for each of the paper's studies. The verdicts do not change the exit code.

    \b
    Examples:
      jaxcausal reproduce li-tobias --out runs/li-tobias
      jaxcausal reproduce alam-noh-lee --out runs/alam --replicates 2000 --shard 0/4
    """
    from jaxcausal.papers import reproduction, verdicts

    chosen, folder = papers.named(paper), Path(out).expanduser()
    runs = reproduction.run(chosen, folder, replicates, shard, tiny, progress)
    if left := sum(result.missing()["unfinished"].sum() for result in runs.values()):
        click.echo(f"Shard {shard} is finished; {left:,} replicates of other shards are not yet.", err=True)
        return
    comparison = reproduction.write(chosen, runs, folder, tiny)
    click.echo(f"{chosen.title}\n\n{verdicts.tally(comparison).to_string(index=False)}")
    click.echo(f"{reproduction.TINY} " * tiny + f"See {folder / 'report.html'} and comparison.csv beside it.", err=True)
