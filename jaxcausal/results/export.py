"""The one place that knows ArviZ, whose interface differs between 0.23 and 1.x."""

import dataclasses
from typing import Any

from jaxcausal.errors import SpecError
from jaxcausal.results.likelihood import pointwise
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.version import __version__

MOST_BYTES = 2_000_000_000
"""Of the pointwise log likelihood, which ArviZ needs whole, and copies several times."""


def _check_size(posterior: PosteriorTables, thin: int) -> None:
    chains, draws, _ = posterior.values.shape
    units = len(posterior.design.labels.get("clusters", posterior.design.frame))
    most, kept = MOST_BYTES // (8 * chains * units), -(-draws // thin)
    if kept > most:
        remedy = f"Pass thin={-(-draws // most)}, or" if most else "Pass"
        raise SpecError(
            f"The log likelihood of {units:,} units at {chains * kept:,} draws needs more than the limit of "
            f"{MOST_BYTES / 1e9:g} GB. {remedy} log_likelihood=False."
        )


def to_arviz(posterior: PosteriorTables, log_likelihood: bool, thin: int) -> Any:
    from_prior = posterior.sampler == "prior"
    # To leave one out, ArviZ takes each row for one independent observation.
    log_likelihood = log_likelihood and not (from_prior or posterior.is_pseudo or posterior.design.is_weighted)
    if log_likelihood:
        _check_size(posterior, thin)
    posterior = dataclasses.replace(posterior, values=posterior.values[:, ::thin])
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ: pip install arviz.") from error
    coords: dict[str, list[object]] = {}
    draws = posterior.draws | {str(name): values for name, values in posterior.effect_draws().items()}
    # A slash, as in I(x/100), would be a path in a DataTree or a NetCDF file.
    variables = {name.replace("/", "\N{DIVISION SLASH}"): values for name, values in draws.items()}
    groups: dict[str, Any] = {"prior" if from_prior else "posterior": variables}
    dims = {}
    if log_likelihood:
        values, index = pointwise(posterior), posterior.design.frame.index
        clusters = posterior.design.labels.get("clusters")
        unit = "row" if clusters is None else "cluster"
        groups["log_likelihood"], dims["y"] = {"y": values}, [unit]
        if clusters is not None:
            coords["cluster"] = list(clusters)
        else:
            coords["row"] = list(index if index.is_unique and index.nlevels == 1 else range(len(index)))
            if "y" in posterior.design.arrays:
                groups["observed_data"] = {"y": posterior.design.arrays["y"]}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, coords=coords, dims=dims)
    else:
        data = arviz.from_dict(groups, coords=coords, dims=dims)
    data[next(iter(groups))].attrs.update(
        inference_library="jaxcausal", inference_library_version=__version__, sampler=str(posterior.sampler)
    )
    if posterior.is_pseudo:
        data["posterior"].attrs["pseudo_posterior"] = posterior.heading()
    return data
