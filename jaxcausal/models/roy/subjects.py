"""The Roy model's part in its subject-level effects."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jaxcausal.models.common.subjects import PARTIALS, Assumption, Block, Gain, Subjects
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.selection.continuous import subjects
from jaxcausal_kernels.models.selection.mixtures import subjects as mixture_subjects
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture
from jaxcausal_kernels.models.selection.model import Selection

EFFECT = "y1 - y0"


def _draw(kernel: Selection | RoyMixture, fresh: bool, keys: Array, reported: Array, rows: Rows) -> subjects.Gains:
    rows = kernel.simulate(keys[1], reported, rows) if fresh else rows
    if isinstance(kernel, RoyMixture):
        return mixture_subjects.draw_gains(kernel, keys[0], reported, rows)
    return subjects.draw_gains(kernel, keys[0], reported, rows)


def _gains(block: Block[subjects.Gains], assumption: Assumption) -> Iterator[tuple[str, Gain]]:
    (centre, tilt, spread, middle, reach), (correlation, partial) = map(np.asarray, block.drawn), assumption
    fixed = partial if correlation is None else (correlation - middle) / reach
    for each in PARTIALS if fixed is None else [fixed]:
        yield EFFECT, Gain(centre + each * tilt, spread * np.sqrt(np.maximum(1 - each**2, 1e-30)))


SINGLE = Subjects(_draw, subjects.feasible_range, _gains)
MIXTURE = Subjects(_draw, mixture_subjects.feasible_range, _gains)
