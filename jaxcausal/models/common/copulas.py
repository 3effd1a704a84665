"""The checks and the words for `copula=`, which `Roy` and `Heckman` take."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_number, suggestion
from jaxcausal.models.common.instruments.two_stage import clusters_of, counts_rows
from jaxcausal.priors import Prior
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.models.selection.copulas import dependence
from jaxcausal_kernels.models.selection.copulas.blocks import OnSides
from jaxcausal_kernels.models.selection.copulas.forms import COPULAS, SIDES, SYMMETRIC, family_of

OPPOSED = 2.5
"""Standard errors, by which the data must have the other sign."""
ZERO = 1e-5
"""A smaller tau is on the boundary."""
LEAST_MASS = 1e-3
"""That a prior of tau must give to the copula's sign."""


def checked(
    copula: str | Sequence[str] | None, arms: int, errors: str, rho: object, prior: Prior, common: bool = False
) -> tuple[str, ...] | None:
    """Return a copula's name for each of the `arms`, once they are known to suit the model's other options."""
    if copula is None:
        return None
    names = tuple(map(str, copula)) if isinstance(copula, list | tuple) else (str(copula),) * arms
    if len(names) != arms:
        pair = ", or a pair: the untreated's, then the treated's" * (arms == 2)
        raise SpecError(f"copula={copula!r} has {len(names)} names. Give one{pair}.")
    for name in names:
        if name not in COPULAS:
            hint = f"{family_of(name)!r} takes either sign, and has no rotations." * (family_of(name) in SYMMETRIC)
            raise SpecError(f"copula={name!r} is not available. {hint or suggestion(name, COPULAS)}")
    if errors != "normal":
        raise SpecError(f"A copula joins normal errors, so it cannot go with errors={errors!r}. Leave one of them out.")
    if rho is not None:
        raise SpecError("A copula has Kendall's tau in place of rho, so rho= cannot be fixed. Leave one of them out.")
    if prior.zero_covariance:
        raise SpecError("zero_covariance restricts correlations, which a copula lacks. Give a prior without it.")
    if common and len(set(names)) > 1:
        raise SpecError(f"copula={copula!r} differs between the arms, but common_errors=True has one. Give one name.")
    return names


def for_design(
    copula: str | Sequence[str] | None, errors: str, parameters: dict[str, float], **taus: float | None
) -> tuple[dependence.Copula | None, dict[str, float]]:
    """Return a study design's copula, and its parameters with a tau in place of each rho.

    A tau that is not given is that of normal errors with that rho.
    """
    names, found = checked(copula, len(taus), errors, None, Prior()), dict(parameters)
    if names is None:
        if any(tau is not None for tau in taus.values()):
            raise SpecError("Only a copula has a tau. Give copula=, or else a correlation.")
        return None, found
    for name, (label, tau) in zip(names, taus.items(), strict=True):
        rho = found.pop(label.replace("tau", "rho"))
        found[label] = check_number(label, 2 / np.pi * np.arcsin(rho) if tau is None else tau, -1, 1)
        if _side(name) * found[label] < 0:
            raise SpecError(f"The design's {label} is {found[label]:.3g}. {_limit(name)}")
    return dependence.copula(names), found


def option(names: Sequence[str] | None) -> str | list[str] | None:
    """The inverse of `checked`, as JSON holds it."""
    if names is None:
        return None
    return names[0] if len(set(names)) == 1 else list(names)


def phrase(names: Sequence[str]) -> str:
    """Name the copulas, as an adjective of "errors"."""
    return f"{' and '.join(dict.fromkeys(names))} copula"


def refuse(what: str, remedy: str, copula: str | Sequence[str] | None) -> None:
    """Refuse what rests on jointly normal or t errors."""
    if copula:
        raise SpecError(f"{what} needs the errors to be jointly normal or t, and a copula's are not. {remedy}")


def _side(name: str) -> int:
    return int(SIDES[COPULAS.index(name)])


def _limit(name: str) -> str:
    """Say which sign a copula takes, and which of its rotations take the other."""
    others = [repr(each) for each in COPULAS if family_of(each) == family_of(name) and _side(each) == -_side(name)]
    own, other = ("positive", "negative")[:: _side(name)]
    return f"The copula {name!r} takes only a {own} tau. Its rotations {' and '.join(others)} take a {other} one."


def checked_choice(choice: Choice, names: Sequence[str] | None) -> Choice:
    """Return the prior, once it is known to leave each copula a tau that it can take."""
    if isinstance(law := choice.get("tau"), OnSides):
        for name, label, masses in zip(names or (), law.whole.block.labels, law.log_masses, strict=False):
            if masses[_side(name)] < np.log(LEAST_MASS):
                raise SpecError(f"The prior of {label!r} has next to no mass of the right sign. {_limit(name)}")
    return choice


def _scores(design: Design, arm: int, index: np.ndarray, mean: np.ndarray, sigma: float | None) -> np.ndarray:
    """Return each row's score for rho at 0 in this arm, net of the outcome's coefficients, and its information."""

    def mills(x: np.ndarray) -> np.ndarray:
        return np.exp(-(x**2) / 2 - scipy.special.log_ndtr(x)) / np.sqrt(2 * np.pi)

    rows, sign = design.arrays, 2 * arm - 1
    x, y, member, selection = rows[f"x{arm}"], rows["y"], rows["d"] == arm, sign * mills(sign * index)
    if sigma is None:
        residual, curvature = (2 * y - 1) * mills((2 * y - 1) * mean), member * mills(mean) * mills(-mean)
    else:
        residual, curvature = (y - mean) / sigma, member * 1.0
    root, x = np.sqrt(rows["weight"] * curvature), x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    net = selection - x @ scipy.linalg.lstsq(root[:, None] * x, root * selection, lapack_driver="gelsy")[0]
    return np.stack([np.where(member, net * residual, 0), curvature * net**2])


def _statistic(design: Design, scores: np.ndarray) -> float:
    """Return the weighted sum of the scores, over its robust or clustered standard error."""
    weight, clusters = design.arrays["weight"], clusters_of(design)
    if clusters is not None:
        return weight @ scores / np.linalg.norm(np.bincount(clusters.astype(int), weight * scores))
    return weight @ scores / np.sqrt((weight if counts_rows(design) else weight**2) @ scores**2)


def findings(design: Design, parameters: np.ndarray, names: Sequence[str] | None, common: bool) -> dict[str, str]:
    """Return the status of each copula that its fit presses against a tau of 0. `parameters` has entries for each arm.

    It is `wrong_sign` if tau is within a standard error of 0, and the score test of the two-step finds the other sign.
    """
    if not names or not any(map(_side, names)):
        return {}
    arms, rows = range(2 - len(names), 2), design.arrays
    widths = [rows[name].shape[1] for name in ("w", *(f"x{arm}" for arm in arms))]
    gamma, *betas, rest = np.split(parameters, np.cumsum(widths))
    taus, sigmas = rest[-len(names) :], list(rest[: -len(names)]) or [None]
    parts = [
        _scores(design, arm, rows["w"] @ gamma, rows[f"x{arm}"] @ beta, sigma)
        for arm, beta, sigma in zip(arms, betas, sigmas, strict=True)
    ]
    labels = ["tau"] if common or len(names) == 1 else ["tau0", "tau1"]
    pair = " Each arm can have its own, as in copula=(untreated, treated)." * (len(labels) == 2)
    found: dict[str, list[str]] = {"wrong_sign": [], "boundary": []}
    parts = [np.sum(parts, axis=0)] if common else parts
    for label, name, tau, (scores, information) in zip(labels, names, taus, parts, strict=False):
        se = 2 / np.pi / np.sqrt(rows["weight"] @ information + 1e-12)
        if abs(tau) < se < 100 and -_side(name) * (z := _statistic(design, scores)) > OPPOSED:
            sign = "negative" if z < 0 else "positive"
            found["wrong_sign"].append(f"The data call for a {sign} {label} (z = {z:.1f}). {_limit(name)}")
        elif _side(name) and abs(tau) < ZERO:
            found["boundary"].append(f"The estimate of {label} is 0. {_limit(name)}")
    return {code: " ".join(sentences) + pair for code, sentences in found.items() if sentences}
