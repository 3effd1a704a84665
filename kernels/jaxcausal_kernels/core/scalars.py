"""Blocks of bounded numbers: scales, correlations, degrees of freedom and cutpoints."""

import dataclasses
import itertools
import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import CORRELATION, POSITIVE, Block, Labels, Law, Range, unit_of
from jaxcausal_kernels.design.scaling import moments
from jaxcausal_kernels.priors.flexible import Flexible, flexible
from jaxcausal_kernels.priors.scalars import Beta, Gamma, LogNormal, Scalar
from jaxcausal_kernels.special import normal_log_pdf
from jaxcausal_kernels.special.elementary import log1p, sinh

SHARPNESS = 4.0
"""Of the softplus that keeps a number positive. It is then all but the identity above 1."""


def softplus(coordinate: Array) -> Array:
    """Map the line onto the positive numbers. Unlike the exponential, this leaves a normal right tail normal."""
    return jax.nn.softplus(SHARPNESS * coordinate) / SHARPNESS


def softplus_inverse(value: Array) -> Array:
    return value + jnp.log(-jnp.expm1(-SHARPNESS * value)) / SHARPNESS


def log_softplus_slope(coordinate: Array) -> Array:
    return jax.nn.log_sigmoid(SHARPNESS * coordinate)


@dataclass(frozen=True)
class Scalars(Block):
    """Numbers with one transform and independent priors. `Scale` describes the fields."""

    labels: tuple[str, ...] = ()
    fixed: tuple[float, ...] | None = None
    group: str | None = None
    limit: float = math.inf
    holdable: bool = field(default=False, kw_only=True)
    common: bool = field(default=False, kw_only=True)

    offset: ClassVar[float] = 0.0
    """A prior is the law of the value less this."""

    @abstractmethod
    def forward(self, coordinates: Array) -> Array:
        """Return the values at these coordinates."""

    @abstractmethod
    def inverse(self, value: Array) -> Array:
        """Return the coordinates of these values."""

    @abstractmethod
    def log_slope(self, coordinates: Array) -> Array:
        """Return log |d forward / d coordinates|, as terms to be summed."""

    @abstractmethod
    def default(self, spread: Array | float) -> Scalar:
        """Return the default prior of each entry. `spread` is the sd of the outcome, if the block has its units."""

    def units(self, scaling: Arrays) -> tuple[Array, Array] | None:
        """Return the factor that takes a value to the user's units, and the `spread` of the default prior.

        A block without units returns None.
        """
        return None

    def shared(self, common: bool = True) -> Self:
        """Turn a block with an entry for each arm into one whose single entry serves both, if `common`."""
        if not common:
            return self
        return dataclasses.replace(self, labels=(self.name,), fixed=self.fixed and self.fixed[:1], common=True)

    def _each_arm(self, value: Array) -> Array:
        return jnp.concatenate([value, value]) if self.common else value

    @property
    def by_arm(self) -> np.ndarray:
        return np.tile(np.arange(self.reported), 1 + self.common)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value."""
        return (len(self.labels),) if self.labels else ()

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (self.fixed is None)

    @property
    def limits(self) -> np.ndarray:
        return np.full(self.size, self.limit)

    @property
    def known(self) -> tuple[str, ...]:
        return (f"{self.name}_held",) * self.holdable

    def mask(self, known: Mapping[str, Array]) -> Array | None:
        return jnp.isnan(known[self.known[0]]) if self.holdable else None

    def _held(self, at: Arrays, free: Array, transform: Callable[[Array], Array] = lambda value: value) -> Array:
        """Return `free`, with the entries that are held replaced by their values, in the block's shape."""
        if self.holdable:
            held = at[self.known[0]].astype(free.dtype)
            free = jnp.where(jnp.isnan(held), free, transform(held))
        return free.reshape(self.shape)

    def scaling(self, rows: Rows) -> dict[str, Array]:
        return {name: rows[name] for name in self.known if self.holdable}

    def _fixed(self, like: Array) -> Array:
        assert self.fixed is not None
        return jnp.asarray(np.repeat(self.fixed, math.prod(self.shape[1:])).reshape(self.shape), like.dtype)

    def constrain(self, at: Arrays) -> Array:
        own = at[self.name]
        return self._held(at, self.forward(own)) if self.fixed is None else self._fixed(own)

    def unconstrain(self, values: Arrays) -> Array:
        value = values[self.name]
        # A start gives each arm a value of its own, and a common entry takes their mean.
        flat = jnp.mean(jnp.reshape(value, (-1, self.size)), axis=0) if self.common and self.size else jnp.ravel(value)
        coordinates, mask = self.inverse(flat), self.mask(values)
        return coordinates if mask is None else jnp.where(mask, coordinates, 0)

    def log_jacobian(self, at: Arrays) -> Array:
        own, mask = at[self.name], self.mask(at)
        # A held entry has no law of its own, and its coordinate is standard normal.
        return jnp.sum(
            self.log_slope(own) if mask is None else jnp.where(mask, self.log_slope(own), normal_log_pdf(own))
        )

    def report(self, value: Array, scaling: Arrays) -> Array:
        flat, units = super().report(value, scaling), self.units(scaling)
        return flat if units is None else units[0] * flat

    def read(self, reported: Array) -> Array:
        return self._each_arm(reported.reshape(self.shape) if self.fixed is None else self._fixed(reported))

    def names(self, labels: Labels) -> list[str]:
        return list(self.labels or [self.name])[: self.reported]

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        return [(name, self.group) if self.group else (name,) for name in self.names(labels)[: self.size]]

    def law(self, given: Mapping[int, Any]) -> Law | None:
        return Independent(self, dict(given)) if self.size else None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Independent(Law):
    """A law for each entry of a block: the user's where one is `given`, and otherwise the block's default."""

    block: Scalars = field(metadata={"static": True})
    given: dict[int, Scalar]
    units: tuple[Array, Array] | None = None  # as the block's, once it is resolved

    @property
    def unit(self) -> Array | float:
        return 1.0 if self.units is None else self.units[0]

    @property
    def spread(self) -> Array | float:
        return 1.0 if self.units is None else self.units[1]

    def resolved(self, scaling: Arrays) -> "Independent":
        if (units := self.block.units(scaling)) is None:
            return self
        given = {entry: law.times(units[1]) if isinstance(law, Flexible) else law for entry, law in self.given.items()}
        return Independent(self.block, given, units)

    def as_data(self) -> "Independent":
        bounded, entries = self.block.kind == "correlation", range(self.block.size)
        return Independent(self.block, {k: flexible(self[k], bounded, k not in self.given) for k in entries})

    def __getitem__(self, entry: int) -> Scalar:
        """Return the law of one entry, in the user's units."""
        return self.given.get(entry) or self.block.default(self.spread)

    def _families(self) -> Iterator[tuple[np.ndarray, Scalar, int | None]]:
        """Yield entries, their law and the axis along which its numbers vary. Each family is then compiled once."""
        if others := [entry for entry in range(self.block.size) if entry not in self.given]:
            yield np.array(others), self.block.default(self.spread), None
        by_family = defaultdict(list)
        for entry, law in self.given.items():
            by_family[type(law)].append(entry)
        for entries in by_family.values():
            yield np.array(entries), jax.tree.map(lambda *each: jnp.stack(each), *map(self.__getitem__, entries)), 0

    def log_prob(self, values: Arrays) -> Array:
        flat = self.unit * jnp.ravel(values[self.block.name]) - self.block.offset
        mask, total = self.block.mask(values), self.block.size * jnp.log(self.unit)
        if mask is not None:
            # A held value may be one that the law rules out.
            flat = jnp.where(mask, flat, 0.5)
        for at, law, _ in self._families():
            terms = law.log_prob(flat if len(at) == flat.size else flat[at])
            total += jnp.sum(terms if mask is None else terms * mask[at])
        return total

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        key, drawn = keys[self.block.name], jnp.zeros(self.block.size)
        each = key if key.ndim else jax.random.split(key, self.block.size)
        for entries, law, axis in self._families():
            drawn = drawn.at[entries].set(jax.vmap(type(law).draw, (axis, 0))(law, each[entries]))
        return {self.block.name: (drawn + self.block.offset) / self.unit}


@dataclass(frozen=True)
class Scale(Scalars):
    """Positive numbers such as an error's sd. The coordinate is log sigma.

    By default log sigma is N(log s, 2^2), where s is the sd of the response, or 1 if there is none.

    Parameters
    ----------
    name
        The block's key among the values.
    labels
        A name for each entry of a vector. Without them the block is one number, which is named `name`.
    fixed
        A value for each entry. A fixed block has no coordinates and no prior, and results leave it out.
    group
        A name under which a user can give all the entries one prior.
    limit
        The absolute value of a coordinate at which a fit counts as on the boundary.
    holdable
        Whether to fix the block is then data, so that it compiles nothing. The rows hold `NAME_held`, with a value for
        each entry that is fixed and NaN for the others. A fixed entry's coordinate is masked.
    common
        Its one entry serves both arms of a treatment. `read` then repeats it, so that effects see an entry for each.
    response
        The array of the rows whose units it has, such as "y". The data then hold that array standardised.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import Arrays, Scale
    >>> block = Scale("sigma", ("sigma0", "sigma1"), response="y")
    >>> block.constrain(Arrays(sigma=jnp.zeros(2))).tolist()
    [1.0, 1.0]
    """

    response: str | None = None

    span: ClassVar[Range] = POSITIVE
    kind: ClassVar[str] = "scale"

    def forward(self, coordinates: Array) -> Array:
        return jnp.exp(coordinates)

    def inverse(self, value: Array) -> Array:
        return jnp.log(value)

    def log_slope(self, coordinates: Array) -> Array:
        return coordinates

    def precision(self, at: Arrays) -> Array:
        """Return 1 / sigma."""
        return jnp.exp(-at[self.name]) if self.size and not self.holdable else 1 / self.constrain(at)

    @property
    def edges(self) -> np.ndarray:
        return self.limits

    def default(self, spread: Array | float) -> Scalar:
        return LogNormal(math.log(spread) if isinstance(spread, float) else jnp.log(spread), 2.0)

    def units(self, scaling: Arrays) -> tuple[Array, Array] | None:
        return (unit_of(scaling), scaling.scale) if self.response else None

    def scaling(self, rows: Rows) -> dict[str, Array]:
        return {"scale": moments(rows[self.response], rows["weight"])[1]} if self.response else super().scaling(rows)

    def standardise(self, rows: Rows, scaling: Arrays) -> dict[str, Array]:
        return standard_response(self.response, rows, scaling)

    def __post_init__(self) -> None:
        if self.response and (self.fixed is not None or self.holdable):
            raise ValueError(f"The scale {self.name!r} has the units of {self.response!r}, so it cannot be fixed.")


def standard_response(response: str | None, rows: Rows, scaling: Arrays) -> dict[str, Array]:
    """Return the standardised response, and `log_scale`, which takes its log density back to the user's units."""
    if response is None:
        return {}
    unit = unit_of(scaling)
    return {response: (rows[response] - scaling.get("centre", 0)) / unit, "log_scale": jnp.log(unit)}


@dataclass(frozen=True)
class OlsenScale(Scale):
    """A scale in Olsen's (1978) coordinates, in which 1 / sigma is a softplus of the coordinate.

    Together with coefficients that are divided by it, this makes a normal log likelihood concave, and the posterior
    close to normal.
    """

    def forward(self, coordinates: Array) -> Array:
        return 1 / softplus(coordinates)

    def inverse(self, value: Array) -> Array:
        return softplus_inverse(1 / value)

    def log_slope(self, coordinates: Array) -> Array:
        return log_softplus_slope(coordinates) - 2 * jnp.log(softplus(coordinates))

    def precision(self, at: Arrays) -> Array:
        return softplus(at[self.name])

    def start(self, data: Arrays) -> Array:
        return jnp.ones(self.size, data.weight.dtype)


@dataclass(frozen=True)
class Correlation(Scalars):
    """Numbers between -1 and 1. The coordinate is atanh rho, and by default (1 + rho) / 2 is Beta(2, 2).

    A model with one or two of them gets the profile sampler, and a search for every maximum.

    Parameters
    ----------
    name, labels, fixed, group, limit, holdable, common
        As for `Scale`. The default limit is a correlation of 0.9995.
    components
        In a mixture, the number of components that each have their own copy of every entry. They share its prior.

    Examples
    --------
    >>> from jaxcausal.kernels import Correlation
    >>> Correlation("rho", ("rho0", "rho1")).size, Correlation("rho", fixed=(0.3,)).size
    (2, 0)
    """

    limit: float = math.atanh(0.9995)
    components: int = 1

    span: ClassVar[Range] = CORRELATION
    kind: ClassVar[str] = "correlation"

    @property
    def shape(self) -> tuple[int, ...]:
        return super().shape + (self.components,) * (self.components > 1)

    def forward(self, coordinates: Array) -> Array:
        return jnp.tanh(coordinates)

    def inverse(self, value: Array) -> Array:
        return jnp.arctanh(value)

    def log_slope(self, coordinates: Array) -> Array:
        return -log1p(sinh(coordinates) ** 2)

    def slope(self, at: Arrays) -> Array:
        """Return rho / sqrt(1 - rho^2), which keeps its digits where rho rounds to 1."""

        def of_value(rho: Array) -> Array:
            return rho * jax.lax.rsqrt(1 - rho**2)

        return self._held(at, sinh(at[self.name]), of_value) if self.fixed is None else of_value(self.constrain(at))

    @property
    def edges(self) -> np.ndarray:
        return np.full(self.size, math.atanh(0.998))

    def relabelled(self, swap: np.ndarray) -> np.ndarray:
        return np.kron(np.eye(self.size // len(swap)), swap) if self.components > 1 else np.eye(self.size)

    def default(self, spread: Array | float) -> Scalar:
        return Beta(2.0, 2.0)

    def names(self, labels: Labels) -> list[str]:
        return by_component(super().names(labels), self.components)

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        shared = dataclasses.replace(self, components=1)
        return [names for names in Scalars.prior_names(shared, labels) for _ in range(self.components)]


def by_component(names: list[str], count: int) -> list[str]:
    """Name each component's copy of each parameter, as in `rho0[1]`."""
    return names if count == 1 else [f"{name}[{label + 1}]" for name in names for label in range(count)]


@dataclass(frozen=True)
class DegreesOfFreedom(Scalars):
    """The nu of a t law. The coordinate is log(nu - 2), and by default nu - 2 is Gamma(2, 0.1).

    Parameters
    ----------
    name, labels, fixed, group, limit, holdable, common
        As for `Scale`. At the default limit, nu - 2 is 500 or 1 / 500. A fixed nu may be below 2.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import Arrays, DegreesOfFreedom
    >>> float(DegreesOfFreedom("nu").constrain(Arrays(nu=jnp.zeros(1))))
    3.0
    """

    limit: float = math.log(500)

    span: ClassVar[Range] = (2.0, math.inf)
    kind: ClassVar[str] = "positive"
    offset: ClassVar[float] = 2.0
    usual: ClassVar[float] = 15.0
    """Where searches start."""

    def forward(self, coordinates: Array) -> Array:
        return 2 + jnp.exp(coordinates)

    def inverse(self, value: Array) -> Array:
        return jnp.log(value - 2)

    def log_slope(self, coordinates: Array) -> Array:
        return coordinates

    def start(self, data: Arrays) -> Array:
        return jnp.full(self.size, math.log(self.usual - 2), data.weight.dtype)

    def default(self, spread: Array | float) -> Scalar:
        return Gamma(2.0, 0.1)


@dataclass(frozen=True)
class Cutpoints(Scalars):
    """The cutpoints of ordered categories, of which the first is 0.

    The value holds the gaps between neighbouring cutpoints, with a row for each arm. The coordinates are their
    logarithms, which are N(0, 1.5^2) by default. Results report the cutpoints themselves.

    Parameters
    ----------
    name, fixed, group, limit, holdable, common
        As for `Scale`. By default a user can give every gap one prior under the name "gaps".
    labels
        A suffix for each arm that has cutpoints of its own, as "0" gives `cut0[fair|good]`.
    categories
        The number of categories.
    levels
        The key of the labels that name the categories.

    Examples
    --------
    >>> from jaxcausal.kernels import Cutpoints
    >>> Cutpoints("gaps", categories=3).names({"outcome": ["poor", "fair", "good"]})
    ['cut[fair|good]']
    """

    labels: tuple[str, ...] = ("",)
    group: str | None = "gaps"
    categories: int = 2
    levels: str = "outcome"

    span: ClassVar[Range] = POSITIVE
    kind: ClassVar[str] = "positive"

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.labels), self.categories - 2

    def forward(self, coordinates: Array) -> Array:
        return jnp.exp(coordinates)

    def inverse(self, value: Array) -> Array:
        return jnp.log(value)

    def log_slope(self, coordinates: Array) -> Array:
        return coordinates

    def default(self, spread: Array | float) -> Scalar:
        return LogNormal(0.0, 1.5)

    def shared(self, common: bool = True) -> Self:
        return dataclasses.replace(super().shared(), labels=("",)) if common else self

    @staticmethod
    def cuts(gaps: Array) -> Array:
        """Return the finite cutpoints along the last axis, the first of which is 0."""
        return gaps @ np.triu(np.ones((gaps.shape[-1], gaps.shape[-1] + 1), gaps.dtype), 1)

    def report(self, value: Array, scaling: Arrays) -> Array:
        return self.cuts(value)[:, 1:].ravel()

    def read(self, reported: Array) -> Array:
        return self._each_arm(jnp.diff(jnp.pad(reported.reshape(self.shape), ((0, 0), (1, 0)))))

    def names(self, labels: Labels) -> list[str]:
        pairs = list(itertools.pairwise(labels[self.levels][1:]))
        return [f"cut{arm}[{below}|{above}]" for arm in self.labels for below, above in pairs]

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        group = (self.group,) if self.group else ()
        return [(f"gap{arm}[{level}]", *group) for arm in self.labels for level in labels[self.levels][1:-1]]
