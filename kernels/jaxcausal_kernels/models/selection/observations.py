"""What a row says of its two errors: the side on which u lies, and an observation of the outcome's error e."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Side(NamedTuple):
    """Each row's u is above -predictor if the row is treated, and otherwise below it."""

    predictor: Array  # the treatment index
    treated: Array

    def own(self, by_arm: Array) -> Array:
        """Return each row's entry of an array that leads with an entry for each arm, or with one for both."""
        if by_arm.ndim > 1:
            by_arm = by_arm[..., None]
        return by_arm[0] if len(by_arm) == 1 else jnp.where(self.treated > 0, by_arm[1], by_arm[0])

    def signed(self, by_arm: Array) -> Array:
        """Return `own`, negated in the untreated rows. The signs go on the arms, which spares a pass over the rows."""
        return self.own(jnp.stack([-by_arm[0], by_arm[-1]]))


class Point(NamedTuple):
    """The standardised error is known. `log_jacobian` takes its log density to that of the outcome."""

    e: Array
    log_jacobian: Array


class Interval(NamedTuple):
    """The standardised error times `sign` lies in (low, high]. A `low` of None is minus infinity in every row."""

    low: Array | None
    high: Array
    sign: Array | int = 1


class Absent(NamedTuple):
    """The outcome is not seen."""


class Count(NamedTuple):
    """A Poisson count, whose log rate is `mean + sigma e`. `special.poisson.saturated` gives the origins."""

    y: Array
    mean: Array  # less the log of the reference rate
    sigma: Array
    log_saturated: Array


class Either(NamedTuple):
    """The error is known in the rows marked `exact`, and only bounded in the others."""

    exact: Array
    point: Point
    interval: Interval


Observation = Point | Interval | Absent | Count | Either
