"""What each default would ask of a GPU for a batch of 4,096 replicates of 500 rows. Nothing is compiled or run.

    python -m bench.speed.lowered [MODEL ...] [--cpu-sizes]

Steps are the turns of the innermost loops, which must follow one another. A loop that ends on convergence counts one
turn, so the figure is a floor. Round trips are the times that the host waits for a result; a study waits once more,
for the summaries of its estimands. Arithmetic a byte is XLA's estimate before it fuses operations, with each loop's
body counted once; fusion raises it. `sample` makes 4 chains of 250 draws, and no replicate needs a second sampler.
"""

import contextlib
import sys
from unittest import mock

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from bench.data.examples import EXAMPLES, OTHERS, example
from jaxcausal.engine import fitting, sampling
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.devices import as_on_an_accelerator
from jaxcausal_kernels.core.programs import Program
from jaxcausal_kernels.mcmc.auto import Settings

REPLICATES, ROWS = 4096, 500


def turns(jaxpr) -> int:
    """Of all the innermost loops."""
    total = 0
    for equation in jaxpr.eqns:
        inner = sum(map(turns, jaxprs_in_params(equation.params)))
        if equation.primitive.name in ("scan", "while"):
            length, unroll = equation.params.get("length", 1), equation.params.get("unroll", 1)
            if inner or unroll == 1:
                inner = length * max(inner, 1)
            else:
                inner = -(-length // unroll) if 0 < unroll < length else 0
        total += inner
    return total


class Tally:
    """Stands in for the device: it traces each program, and gives zeros to a host that asks for a value."""

    def __init__(self):
        self.steps = self.trips = self.flops = self.bytes = 0
        self.busy, self.seen = False, {}

    def call(self, program, *arguments):
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return program._body(*arguments)
        if program not in self.seen:
            shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
            traced = jax.jit(lambda *each: program._body(*each)).trace(*shapes)
            self.seen[program] = turns(traced.jaxpr.jaxpr), traced.lower().cost_analysis(), traced.out_info
        steps, cost, results = self.seen[program]
        self.steps, self.busy = self.steps + max(steps, 1), True
        self.flops += cost.get("flops", 0) + cost.get("transcendentals", 0)
        self.bytes += cost["bytes accessed"]
        return jax.tree.map(lambda leaf: Pending(self, leaf.shape, leaf.dtype), results)


class Pending:
    """A result that is still on the device."""

    def __init__(self, tally, shape, dtype):
        self.tally, self.shape, self.dtype, self.ndim = tally, shape, dtype, len(shape)

    def __len__(self):
        return self.shape[0]

    def __array__(self, *_, **__):
        self.tally.trips, self.tally.busy = self.tally.trips + self.tally.busy, False
        return np.broadcast_to(np.zeros((), self.dtype), self.shape)


def measured(work) -> str:
    tally = Tally()
    with (
        mock.patch.object(Program, "__call__", lambda *arguments: tally.call(*arguments)),
        mock.patch.object(Program, "prepare"),
        mock.patch.object(sampling, "rehearse"),
        np.errstate(all="ignore"),
    ):
        work()
    return f"{tally.steps:,} | {tally.trips} | {tally.flops / tally.bytes:.2f}"


def row(name: str) -> str:
    model, frame = example(name, ROWS)
    design, method = model.design(frame), model.methods[0]
    own = model.for_method(design, method)
    kernel, estimator = model.estimator(method, own)

    def batch(task):
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (REPLICATES, *np.shape(leaf))), task)

    def sample():
        task = batch(model.task(design))
        sampling.sample_batch(model.kernel(design), sampling.Plan(), Settings(4, 250), keys, task)

    def fit():
        fitting.fit_batch.__wrapped__(kernel, estimator, False, batch(model.task(own, estimator.uses_prior)))

    keys = jax.random.split(jax.random.key(0), REPLICATES)
    with float64(), contextlib.nullcontext() if "--cpu-sizes" in sys.argv else as_on_an_accelerator():
        return f"| {name} | {measured(sample) if model.samplers else ' | | '} | {measured(fit)} |"


if __name__ == "__main__":
    print(
        "| Model | `sample`: steps | Round trips | Arithmetic a byte | `fit`: steps | Round trips | Arithmetic a byte |"
    )
    print("|---" * 7 + "|")
    for name in [name for name in EXAMPLES | OTHERS if name in sys.argv] or EXAMPLES | OTHERS:
        print(row(name), flush=True)
