"""The one place that knows ArviZ, whose interface differs between 0.23 and 1.x."""

from typing import Any

import jaxcausal
from jaxcausal.results.likelihood import pointwise


def to_arviz(posterior: Any, log_likelihood: bool) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ: pip install 'jaxcausal[arviz]'.") from error
    coords: dict[str, list[Any]] = {}
    draws = posterior.draws | {str(name): values for name, values in posterior.effect_draws().items()}
    # A slash, as in I(x/100), would be a path in a DataTree or a NetCDF file.
    variables = {name.replace("/", "\N{DIVISION SLASH}"): values for name, values in draws.items()}
    from_prior = posterior.sampler == "prior"
    groups: dict[str, Any] = {"prior" if from_prior else "posterior": variables}
    dims = {}
    if log_likelihood and not from_prior:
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
        inference_library="jaxcausal", inference_library_version=jaxcausal.__version__, sampler=str(posterior.sampler)
    )
    return data
