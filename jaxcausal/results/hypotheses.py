"""Linear hypotheses about named parameters, and their Wald statistic."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from jaxcausal.errors import DataError, SpecError, check_number, suggestion

Hypotheses: TypeAlias = str | Sequence[str] | Mapping[str, float]
"""Names that are 0, equations between names, or a value for each name."""

RANK = 1e-7
"""A combination of restrictions whose standard error is below this share of theirs has none."""


def _group(name: str, names: Sequence[str]) -> list[str]:
    """The parameters that a name stands for: itself, a factor's levels, or an equation's slopes."""
    if name in names:
        return [name]
    stem = name.removesuffix("]") + "["
    own = [other for other in names if other.startswith(stem) and other != f"{name}[Intercept]"]
    # In an interaction, the factor's level is followed by the other term.
    return [other for other in own if not (name.endswith("]") and "]:" in other[len(stem) :])]


def _equations(text: str, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    from formulaic.utils.constraints import LinearConstraints

    # The names hold brackets, commas and signs of their own, so the parser gets stand-ins for them.
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    aliases = {name: f"_{place}_" for place, name in enumerate(names)}
    plain = re.sub(rf"(?<![\w\[])(?:{known})(?![\w\[])", lambda match: aliases[match[0]], text)
    if stray := re.search(r"(?<![\w.])[^\W\d_]\w*(\[[^=]*?\]+)?", plain):
        raise SpecError(f"The fit has no parameter {stray[0]!r}. {suggestion(stray[0], names)}")
    try:
        plain = re.sub(
            r"(?<![\w.])[\d.]+[eE][-+]?\d+", lambda match: np.format_float_positional(float(match[0])), plain
        )
        # Formulaic cannot read a minus that follows "=", so each equation becomes a difference that is 0.
        sides = [part.split("=") if "=" in part else [part, "0"] for part in plain.replace("==", "=").split(",")]
        differences = [f"({left}) - ({right})" for each in sides for left, right in itertools.pairwise(each)]
        parsed = LinearConstraints.from_spec(", ".join(differences), list(aliases.values()))
    except Exception:
        raise SpecError(
            f'{text!r} is not a linear hypothesis. Write it like "{names[0]} = 0" or "{names[0]} = 2 * {names[-1]}".'
        ) from None
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)


def restrictions(hypotheses: Hypotheses, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The matrix R and the vector q of the hypothesis R b = q."""
    given = [hypotheses] if isinstance(hypotheses, str) or not np.iterable(hypotheses) else list(hypotheses)
    if not given or not all(isinstance(each, str) and each.strip() for each in given):
        raise SpecError(f'hypotheses={hypotheses!r} is not valid. Give names or equations, as in ["{names[0]}"].')
    matrices, values = [], []
    for text in given:
        group = _group(text, names)
        unit = np.eye(len(names))[[names.index(name) for name in group]]
        matrix, value = (unit, np.zeros(len(group))) if group else _equations(text, names)
        matrices.append(matrix)
        values.append(value + (check_number(text, hypotheses[text]) if isinstance(hypotheses, Mapping) else 0))
    return np.vstack(matrices), np.concatenate(values)


def wald_statistic(matrix: np.ndarray, values: np.ndarray, params: np.ndarray, factor: np.ndarray) -> tuple[float, int]:
    """The statistic of R b = q and its degrees of freedom, where b has the covariance factor @ factor.T.

    A restriction that the others imply, or that the model imposes, counts for nothing.
    """
    used = matrix.any(axis=0)
    matrix, params, factor = matrix[:, used], params[used], factor[used]
    if not np.isfinite(factor).all():
        raise DataError("This fit has no standard errors for those parameters, so it cannot test them. See its status.")
    scale = np.abs(matrix) @ np.linalg.norm(factor, axis=1)
    scale = np.where(scale > 0, scale, 1)
    directions, spreads, _ = np.linalg.svd(matrix @ factor / scale[:, None], full_matrices=False)
    gap, kept = (matrix @ params - values) / scale, spreads > RANK
    along = directions[:, kept].T @ gap
    if np.linalg.norm(gap - directions[:, kept] @ along) > 1e-5 * (1 + np.linalg.norm(gap)):
        raise SpecError(
            "These hypotheses contradict each other or the model, or are more than the fit's clusters or resamples "
            "can test. Test fewer at once."
        )
    if not kept.any():
        raise SpecError("The model itself imposes that hypothesis, so there is nothing to test.")
    return float(np.sum((along / spreads[kept]) ** 2)), int(kept.sum())
