"""`jaxcausal study`: from a config to a run folder."""

from typing import Any

import click

from jaxcausal.cli import NOT_OK
from jaxcausal.errors import SpecError


@click.command()
@click.argument("config")
@click.option("--out", required=True, metavar="DIR", help="The run folder. Run again to resume or extend it.")
@click.option("--replicates", type=int, metavar="R", help="Of each cell, in place of the config's number.")
@click.option("--shard", metavar="I/N", help="Run one of N independent shares; I counts from 0.")
@click.option("--slurm", is_flag=True, help="Submit the shards as a job array, as the config's [slurm] says.")
@click.option("--chunk-size", type=int, metavar="N", help="Replicates in one computation.  [default: by memory]")
@click.option("--memory-gb", type=float, metavar="GB", help="For chunks, on a device.  [default: 1, or half a GPU]")
@click.option("--devices", type=int, metavar="N", help="Devices that share each chunk.  [default: all]")
@click.option("--workers", type=int, metavar="N", help="Processes at once.  [default: a core each; 1 for a shard]")
@click.option("--progress/--no-progress", default=None, help="Show a bar.  [default: at a terminal]")
def study(
    config: str, out: str, replicates: int | None, shard: str | None, slurm: bool, progress: bool | None, **run: Any
) -> None:
    """Run the simulation study, or the calibration, of a TOML config.

    The table is the same however the work is divided, interrupted or resumed. Failed fits are counted in it,
    and do not change the exit code. A calibration that fails exits with 1.

    \b
    Examples:
      jaxcausal study configs/quick.toml --out runs/quick
      jaxcausal study configs/weak_instruments.toml --out runs/weak --shard 0/3
    """
    from jaxcausal.study import opening
    from jaxcausal.study.calibration.result import CalibrationResult

    if slurm and shard is not None:
        raise SpecError("--slurm makes its own shards. Leave --shard out, and set jobs under [slurm].")
    chosen = opening.from_toml(config, replicates)
    chosen.resources = chosen.resources.updated(**run)
    if slurm:
        jobs = chosen.submit(out)
        if not jobs:
            click.echo(f"{out} is complete, so nothing was submitted.", err=True)
            return
        click.echo(jobs[0].job_id.partition("_")[0])
        click.echo(f"Submitted {len(jobs)} shards, with logs in {out}/slurm. See: jaxcausal report {out}", err=True)
        return
    result = chosen.run(out, shard=shard, progress=progress)
    if result.complete:
        click.echo(result.to_text())
        if isinstance(result, CalibrationResult) and not result.passed:
            click.get_current_context().exit(NOT_OK)
    else:
        left = result.missing()["unfinished"].sum()
        click.echo(f"Shard {shard} is finished; {left:,} replicates of other shards are not yet.", err=True)
