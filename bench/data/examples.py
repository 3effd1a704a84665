"""Each kind of model, with a data set of any size from its study design."""

import inspect

import jax
import pandas as pd

import jaxcausal as jc
from jaxcausal.study.designs import built_in

# The class, its design, and the options that differ from the design's.
EXAMPLES = {
    "roy": ("Roy", "roy", {}),
    "roy_t": ("Roy", "roy", {"errors": "t"}),
    "mixture": ("Roy", "mixture", {"errors": "mixture"}),
    "ordered": ("OrderedRoy", "ordered", {}),
    "censored": ("CensoredRoy", "censored", {}),
    "count": ("CountRoy", "count", {}),
    "clustered": ("ClusteredRoy", "clustered", {}),
    "strata": ("PrincipalStrata", "strata", {}),
    "eligibility": ("EligibilityRoy", "eligibility", {}),
    "shared": ("SharedEffect", "shared", {}),
    "unconfounded": ("Unconfounded", "chib_greenberg", {}),
}
# The same, for models that lack a treatment's effect or a sampler.
OTHERS = {"heckman": ("Heckman", "heckman", {}), "local_iv": ("LocalIV", "local_iv", {})}


def example(name: str, n: int) -> tuple:
    """The model, and n rows for it."""
    kind, design, changed = (EXAMPLES | OTHERS)[name]
    defaults = {}

    def draw(key):
        replicate = built_in(design)(key, n=n)
        defaults.update(replicate.defaults)
        return replicate.columns

    with jax.enable_x64(True):
        frame = pd.DataFrame(jax.device_get(jax.jit(draw)(jax.random.key(0, impl="philox4x32"))))
    options = {**defaults, **defaults.get(kind, {}), **changed}
    model = getattr(jc, kind)
    return model(**{key: options[key] for key in inspect.signature(model).parameters if key in options}), frame
