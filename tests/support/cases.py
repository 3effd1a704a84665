"""One simulated table, and a way to fit it with every model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxcausal as jc

LEVEL = "<b>$north_1$ & 5%|"
"""A label that would be markup in HTML, Markdown, LaTeX and Matplotlib."""


def table(rows=320, seed=0, instrument=1.0, share=None):
    """People who choose a course, partly by an unseen `u`. `share` fixes the share of them who do."""
    generator = np.random.default_rng(seed)
    x, z, u, own0, own1, noise = generator.normal(size=(6, rows))
    north, offer, wide = generator.random((3, rows)) < [[0.5], [0.6], [0.35]]
    school = np.arange(rows) % 16
    index = 0.3 * x + instrument * z + u + 0.4 * generator.normal(size=16)[school]
    course = index > (0 if share is None else np.quantile(index, 1 - share))
    y0, y1 = 0.5 * x + 0.3 * north + 0.4 * u + 0.9 * own0, 1 + x + 0.3 * north - 0.4 * u + 0.9 * own1
    pay, took = np.where(course, y1, y0), course & offer
    dose = course.astype(int) + (index > np.median(index[course]))
    columns = {
        "x": x,
        "z": z,
        "région": np.where(north, LEVEL, "$0 south"),
        "school": school,
        "offer": offer.astype(int),
        "course": np.where(course, "yes", "no"),
        "took": np.where(took, "yes", "no"),
        "dose": dose,
        "pay": pay,
        "bonus": pay + wide * (5 + noise),
        "score": np.where(took, y1, y0),
        "health": 1 + np.digitize(pay, [-0.3, 0.6, 1.5]),
        "home": (pay + 0.5 * generator.normal(size=(16, 3))[school, dose] > 0.6).astype(int),
        "earned": np.maximum(pay, 0),
        "visits": generator.poisson(np.exp(pay)),
    }
    return pd.DataFrame(columns).round(2)


class Case(NamedTuple):
    """A model class, its outcome and treatment columns, the terms of each equation, and its other arguments."""

    kind: str
    y: str
    d: str
    x: str = "x + région"
    w: str = "x + z"
    options: dict = {}  # noqa: RUF012

    def model(self, x=None, w=None, **options):
        formulas = f"{self.y} ~ {x or self.x}", f"{self.d} ~ {w or self.w}"
        return getattr(jc, self.kind)(*formulas, **self.options | options)

    def words(self):
        """The same model as arguments of `jaxcausal fit`."""
        given = {"model": self.kind, "outcome": f"{self.y} ~ {self.x}", "treatment": f"{self.d} ~ {self.w}"}
        return [word for name, value in (given | self.options).items() for word in (f"--{name}", str(value))]


CASES = {
    "roy": Case("Roy", "pay", "course", "center(x) + région"),
    "roy-t": Case("Roy", "pay", "course", options={"errors": "t"}),
    "roy-mixture": Case("Roy", "bonus", "course", "x", "z", {"errors": "mixture", "components": 2}),
    "ordered": Case("OrderedRoy", "health", "course"),
    "censored": Case("CensoredRoy", "earned", "course"),
    "count": Case("CountRoy", "visits", "course"),
    "clustered": Case("ClusteredRoy", "home", "dose", options={"cluster": "school"}),
    "strata": Case("PrincipalStrata", "score", "took", options={"assignment": "offer"}),
    "eligibility": Case("EligibilityRoy", "score", "took", options={"assignment": "offer"}),
    "shared": Case("SharedEffect", "pay", "course"),
    "unconfounded": Case("Unconfounded", "pay", "course", "s(x) + région", options={"knots": 4}),
}
LOCAL_IV = Case("LocalIV", "pay", "course")
"""It has no likelihood, and so no samplers."""
HECKMAN = Case("Heckman", "pay", "course")
"""It has no treatment and no second arm, so it has its own tests of bad input."""
