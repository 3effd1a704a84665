"""What the models with `errors="mixture"` share: the checks of their option and of their weights."""

import numpy as np

from jaxcausal.errors import SpecError, check_count
from jaxcausal_kernels.models.mixture.model import Mixture

WIDTHS = (4, 8, 16, 32)
"""A mixture's search costs too much for each column to pad it far."""
MOST_COMPONENTS = 5
"""The samplers and the marginal likelihood sum over every labelling, of which five components have 120."""


def checked_components(errors: str, components: int | None) -> int | None:
    """The number of components: 2 unless given, and None for errors that are no mixture."""
    if errors != "mixture":
        if components is not None:
            raise SpecError(
                f'components={components!r} has no meaning for {errors} errors. Add errors="mixture", or leave it out.'
            )
        return None
    count = 2 if components is None else check_count("components", components, 1)
    if not 2 <= count <= MOST_COMPONENTS:
        raise SpecError(f'components={count} is not valid. Give 2 to {MOST_COMPONENTS}; for 1, use errors="normal".')
    return count


def checked_parts(kernel: Mixture, values: np.ndarray) -> np.ndarray:
    """Each component's parameters, from a reported vector that a user gave."""
    total = values[-kernel.count :].sum()
    if abs(total - 1) > 1e-6:
        raise SpecError(f"The weights add up to {total:g}. Give weights that add up to 1.")
    return values[: -kernel.count].reshape(kernel.count, -1)
