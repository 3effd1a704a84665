"""The paper's six figures, from the first replicate of each study."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcausal.papers.chib_hamilton import hip_fracture, hospice
from jaxcausal.papers.chib_hamilton.tables import HIP_FRACTURE, HOSPICE
from jaxcausal.papers.paper import Runs
from jaxcausal.results.fits import Posterior
from jaxcausal.results.plots.axes import panels
from jaxcausal.study.reporting.finished import Figure

SEED = 0
LONGER = 5
"""The hip fracture figures rest on this many times the study's draws, which makes the paper's 10,000."""


def _chains(fits: Sequence[Posterior], names: Sequence[str]) -> np.ndarray:
    """A row for each name: the first fit's paths and histograms, and then each fit's autocorrelations."""
    axes = panels(None, len(names), 2 + len(fits), (3.2, 2.0)).reshape(len(names), -1)
    fits[0].plot.trace(names, ax=axes[:, :2])
    for fit, column in zip(fits, axes.T[2:], strict=True):
        for panel, name in zip(fit.plot.autocorrelation(names, ax=column), names, strict=True):
            panel.set_title(f"{name}, {fit.sampler}" if len(fits) > 1 else "", loc="left", fontsize="medium")
    return axes


def _hospices(runs: Runs) -> Iterator[tuple[str, Figure]]:
    frame, options = runs[HOSPICE].replay(0), runs[HOSPICE].manifest.config["estimators"]["blocking"]
    fits = [hospice.posterior(frame, SEED, options["draws"], sampler=sampler) for sampler in options["samplers"]]
    yield "Figure 1. The t(8) model under reduced and full blocking", _chains(fits, ["rho1", "sigma1"])
    rows, plot = frame.groupby("certified").head(4).sort_values("certified").index, fits[0].plot.subject_effects
    yield "Figure 2. The effects on four uncertified and four certified hospices", plot(kind="boxes", rows=rows)
    yield "Figure 3. The hospices' mean effects, in all and by certification", plot(kind="densities")


def _hip_fractures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    frame, options = runs[HIP_FRACTURE].replay(0), runs[HIP_FRACTURE].manifest.config["estimators"]["clustered"]
    fit = hip_fracture.posteriors(frame, SEED, True, (options["draws"], LONGER * options["draws"]))[-1]
    rhos, sds = ([name for name in fit.names if name.startswith(prefix)] for prefix in ("rho", "cluster_sd"))
    yield "Figure 4. The correlations of the delay with the outcomes", _chains([fit], rhos)
    yield "Figure 5. The sds of the hospitals' effects", _chains([fit], sds)
    boxes = fit.plot.subject_effects(kind="boxes", rows=fit.design.frame.sample(4, random_state=SEED).index)
    yield "Figure 6. The effects of a longer delay on four patients", boxes


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Each figure's caption and axes."""
    yield from _hospices(runs)
    yield from _hip_fractures(runs)
