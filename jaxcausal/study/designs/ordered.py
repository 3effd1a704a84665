"""An ordered outcome under selection. The defaults are the design of Li and Tobias's Table 1."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_choice, check_count, check_number
from jaxcausal.models.ordered.outcome import SCALES, named_contrasts
from jaxcausal.models.ordered.results import BOUNDS, POINTS, event_labels
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.core.arrays import Rows
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.ordinal import effects, joint

_PAPER_CUTS = [[0.318, 0.636, 0.953], [0.304, 0.609, 0.913]]


def ordered(
    key: Array,
    n: int = 5000,
    rho0: float = 0.7,
    rho1: float = 0.9,
    partial_correlation: float = -0.096374,
    instrument: float = 1.0,
    categories: int = 5,
    mean0: float = 0.477,
    mean1: float = 0.913,
    errors: str = "normal",
    nu: float = 5.0,
    late_from: float = -1.0,
    late_to: float = 0.0,
    at: float | None = None,
) -> Replicate:
    """With w standard normal, d = 1{instrument w + u > 0}, and y_d is the category of mean_d + e_d.

    The cutpoints are evenly spaced from 0 to 0.953 in arm 0 and to 0.913 in arm 1. `partial_correlation` is
    corr(e_0, e_1 | u); with the other defaults, corr(e_0, e_1) is 0.6.

    The default estimands are effects on the mean rank. A study may also name those on a category or a threshold, the
    LATE of moving w from `late_from` to `late_to`, and rho10 with its bounds. With `at`, the populations are those
    with that value of w, and not the replicate's rows, and their joint probabilities can be named too.
    """
    check_choice("errors", errors, ["normal", "t"])
    n, count, student = check_count("n", n, 10), check_count("categories", categories, 2), errors == "t"
    cuts = np.ravel(_PAPER_CUTS if count == 5 else [np.linspace(0, arm[-1], count - 1)[1:] for arm in _PAPER_CUTS])
    kernel = family.ordered_roy(
        (2, 1, 1), count, family.errors(student, check_number("nu", nu, 1) if student else None)
    )
    names = kernel.block("gaps", Cutpoints).names({"outcome": range(1, count + 1)})
    parameters = {
        "treatment[Intercept]": 0.0,
        "treatment[w]": check_number("instrument", instrument),
        "outcome0[Intercept]": check_number("mean0", mean0),
        "outcome1[Intercept]": check_number("mean1", mean1),
        **dict(zip(names, cuts.tolist(), strict=True)),
        "rho0": check_number("rho0", rho0, -1, 1),
        "rho1": check_number("rho1", rho1, -1, 1),
    }
    values, (instrument_key, error_key) = jnp.array(list(parameters.values())), jax.random.split(key)
    w = jnp.stack([jnp.ones(n), jax.random.normal(instrument_key, (n,))], axis=1)
    rows = {"w": w, "x0": w[:, :1], "x1": w[:, :1], "weight": jnp.ones(n)}
    rows = kernel.simulate(error_key, values, rows, check_number("partial_correlation", partial_correlation, -1, 1))
    ranks = {name: rows[source].astype(int) + 1 for name, source in {"y": "y", "y_0": "y0", "y_1": "y1"}.items()}
    late = check_number("late_from", late_from), check_number("late_to", late_to)
    if late[0] == late[1]:
        raise SpecError(f"late_from and late_to are both {late_to}, so nobody is a complier. Give two values of w.")
    options: dict[str, object] = {"late": {"w": late}}
    if at is None:
        truth = _effects(kernel, values, _with_late(rows, late), count)
    else:
        options["data"] = {"w": [check_number("at", at)]}
        truth = _effects(kernel, values, _alike(at, late, 1), count)
        found = joint.comparisons(kernel, values, _alike(at, late, POINTS), jnp.array([partial_correlation]))
        truth |= dict(zip((f"{who}[{event}]" for who, event in event_labels({"w": late})), found, strict=True))
    truth |= dict(zip(BOUNDS, joint.correlation_bounds(kernel, values), strict=True))
    truth["rho10"] = joint.outcome_correlation(kernel, values, partial_correlation)
    return Replicate(
        ranks | {"d": rows["d"].astype(int), "w": w[:, 1]},
        {name: truth.pop(name) for name in ("ATE", "ATT", "ATU")},
        {"model": "OrderedRoy", "outcome": "y ~ 1", "treatment": "d ~ w", "OrderedRoy": {"effects": options}},
        parameters | ({"nu": nu} if student else {}) | truth,
    )


def _with_late(rows: Rows, late: tuple[float, float]) -> Rows:
    return rows | {"w_low": rows["w"].at[:, 1].set(late[0]), "w_high": rows["w"].at[:, 1].set(late[1])}


def _alike(at: float, late: tuple[float, float], count: int) -> Rows:
    """Rows with w = `at`, whose levels of the selection error are evenly spaced."""
    w, level = jnp.tile(jnp.array([1.0, at]), (count, 1)), (jnp.arange(count) + 0.5) / count
    return _with_late({"w": w, "x0": w[:, :1], "x1": w[:, :1], "weight": w[:, 0], "level": level}, late)


def _effects(kernel: Layout, values: Array, rows: Rows, categories: int) -> dict[str, Array]:
    """Each population's effect on every scale, by name."""
    ranks = Design({}, {}, pd.DataFrame(), labels={"outcome": list(range(1, categories + 1))})
    contrasts, names = named_contrasts(ranks, SCALES, late=True)
    return dict(zip(names, effects.average_effects(kernel, values, rows, jnp.array(contrasts)), strict=True))
