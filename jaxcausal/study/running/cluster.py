"""Running a study's shards as a Slurm job array, through submitit."""

import importlib.util
import math
import os
import re
import shutil
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from jaxcausal.errors import SpecError, check_count, check_number
from jaxcausal.study.config.sections import check_keys

_COUNTS = {"jobs": "jobs", "cpus": "cpus_per_task", "max_parallel": "array_parallelism"}
_WORDS = ("partition", "account", "qos", "constraint", "wckey")
_DEFAULTS = {"jobs": 8, "time": 60, "cpus": 1}
TIME_OUTS = 20
"""How often a job that has run out of time goes back into the queue."""


class _Stopped(BaseException):
    """Slurm is ending the job. No `except Exception` around an estimator can take this for its failure."""


@dataclass(frozen=True)
class Resumable:
    """A job that saves what it has finished when Slurm ends it, and then asks to go on."""

    job: Callable[[tuple[int, int]], None]

    def __call__(self, shard: tuple[int, int]) -> None:
        # Submitit's handler of the warning requeues the job. It ignores SIGTERM, which an estimator's children do not.
        warning = signal.Signals["SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")]
        handlers = {number: signal.getsignal(number) for number in (warning, signal.SIGTERM)}
        received: list[int] = []

        def stop(number: int, frame: FrameType | None) -> None:
            received.append(number)
            if len(received) == 1:
                raise _Stopped

        try:
            for number in handlers:
                signal.signal(number, stop)
            self.job(shard)
        except _Stopped:
            # After SIGTERM alone, Slurm itself requeues a job that it has pre-empted, and not one that was cancelled.
            if warning in received and callable(requeue := handlers[warning]):
                requeue(warning, None)
            raise SystemExit(128 + received[0]) from None
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def checkpoint(self, shard: tuple[int, int]) -> object:
        """What submitit requeues: the same call, since the run folder holds all the progress."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, shard)


def _minutes(time: object) -> int:
    """A number of minutes, or a time in any of Slurm's notations."""
    if not isinstance(time, str):
        return math.ceil(check_number("slurm.time", time, 0))
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time.strip())
    if not match or not re.search("[1-9]", time):
        raise SpecError(f'slurm.time={time!r} is not valid. Give minutes, "HH:MM:SS" or "DAYS-HH:MM".')
    parts = list(map(int, match[2].split(":")))
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
    return math.ceil(seconds / 60)


def sbatch_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """A config's [slurm], checked and under submitit's names, with the number of `jobs`."""
    check_keys("slurm", given, [*_COUNTS, *_WORDS, "time", "gpus", "memory_gb", "setup", "options"])
    given = {**_DEFAULTS, **given}
    options: dict[str, Any] = {"job_name": "jaxcausal", "time": _minutes(given["time"]), "stderr_to_stdout": True}
    options["wckey"] = None  # a cluster that tracks such keys refuses submitit's own
    options |= {name: check_count(f"slurm.{key}", given[key], 1) for key, name in _COUNTS.items() if key in given}
    for key in (key for key in _WORDS if key in given):
        if not isinstance(given[key], str) or not re.fullmatch(r"\S+", given[key]):
            raise SpecError(f"slurm.{key}={given[key]!r} is not valid. Give one word in quotes.")
        options[key] = given[key]
    if gpus := check_count("slurm.gpus", given.get("gpus", 0), 0):
        options["gpus_per_node"] = gpus
    if "memory_gb" in given:
        options["mem"] = f"{math.ceil(1024 * check_number('slurm.memory_gb', given['memory_gb'], 0))}M"
    setup, extra = given.get("setup", []), given.get("options", {})
    if not isinstance(setup, list) or not all(isinstance(line, str) for line in setup):
        raise SpecError(f'slurm.setup={setup!r} is not valid. Give a list of shell lines, as ["module load cuda"].')
    if not isinstance(extra, Mapping):
        raise SpecError(f'slurm.options={extra!r} is not valid. Give sbatch\'s options, as {{mail-type = "END"}}.')
    # A job stops when it is warned of its time limit, by default 90 seconds early.
    delay = min(90, 10 * options["time"])
    extra = extra if "no-requeue" in extra else {"requeue": True, **extra}
    return options | {"setup": setup, "additional_parameters": dict(extra), "signal_delay_s": delay}


def check_available() -> None:
    """Refuse a machine from which no job can be submitted."""
    if importlib.util.find_spec("submitit") is None:
        raise SpecError("Slurm needs submitit: pip install submitit.")
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise SpecError(
            "There is no sbatch or srun here. Submit from a login node, or use --shard I/N on each machine."
        )


def submit(
    job: Callable[[tuple[int, int]], None], folder: Path, left: np.ndarray, options: Mapping[str, Any]
) -> list[Any]:
    """Submit `job((I, N))` for each shard that holds any of the replicates `left`."""
    import submitit

    count = options["jobs"]
    shards = [(index, count) for index in np.unique(left % count).tolist()]
    if not shards:
        return []
    executor = submitit.SlurmExecutor(folder.resolve() / "slurm", max_num_timeout=TIME_OUTS)
    executor.update_parameters(**{name: value for name, value in options.items() if name != "jobs"})
    try:
        return executor.map_array(Resumable(job), shards)
    except submitit.core.utils.FailedJobError as error:
        raise SpecError(f"Slurm refused the jobs. Check the config's [slurm].\n{str(error).strip()}") from None
