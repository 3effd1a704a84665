"""Values so far from the rest that they are likely codes for a gap, such as 99999."""

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.data.origin import place

SPREADS = 100
"""How many times the central 80% of a column's distinct values makes one extreme."""
SAMPLED = 1000


def extreme_values(design: Design) -> list[str]:
    """A sentence for each column with such a value, among those that enter an equation untransformed.

    One is enough to flatten a slope, and to set the scale of the default prior.
    """
    columns: dict[str | None, np.ndarray] = {
        name: design.arrays[key][:, position]
        for key, coding in design.codings.items()
        for position, name in enumerate(coding.columns)
        if name in coding.variables
    }
    sentences, y = [], design.arrays["y"]
    if "absent" in design.labels:
        # An outcome that is not seen gets a value that cannot stand out.
        seen = design.arrays["d"] != design.labels["absent"]
        y = np.where(seen, y, np.median(y[seen]))
    for name, values in (columns | {None: y}).items():
        stride = -(-len(values) // SAMPLED)
        ordered = np.sort(values[::stride])
        distinct = ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]
        if len(distinct) < 10:
            continue
        low, high = distinct[len(distinct) // 10], distinct[-1 - len(distinct) // 10]
        least, greatest = (ordered[0], ordered[-1]) if stride == 1 else (values.min(), values.max())
        if max(greatest - high, low - least) > SPREADS * (high - low):
            row = int(np.argmax(np.abs(values - (low + high) / 2)))
            sentences.append(
                f"{'The outcome' if name is None else repr(name)} is {values[row]:g} in {place(design.frame, row)}, "
                f"but most of its values lie between {low:.3g} and {high:.3g}."
            )
    return sentences
