"""Chib and Hamilton (2000), on data simulated to the paper's description of its two applications."""

from jaxcausal.papers.chib_hamilton.figures import figures
from jaxcausal.papers.chib_hamilton.tables import HIP_FRACTURE, HOSPICE, compare
from jaxcausal.papers.paper import Paper

NOTES = """
The paper's hospice and hip fracture data are not public, and it gives none of its priors' numbers. So every number and
figure here comes from SIMULATED data, on which we run the paper's analysis. Agreement shows that the analysis recovers
what the data were built to hold. It says nothing about real hospices or patients.

The hospices have the paper's variables, its average effect, a negative sigma13 and its two groups. All their other
parameters are ours. The likelihoods of Table 1 depend on those, so only their order is compared, and the arithmetic of
the Bayes factor.

The hip fracture patients of each year are drawn at that year's posterior means in Table 2. Their covariates and the
hospitals' sizes are ours, and so the posterior standard deviations of Table 2 are not compared. Each model's prior for
1991 is trained on 1990.

The figures carry the status poor_mixing. The paper's block samplers mix slowly, and so does HMC at variances as large
as those of Table 2. Read the figures for their shapes, and not for their digits.

A row that begins with "sign" is 1 if the paper's claim holds on average over our data sets, and -1 if it fails.
"""

PAPER = Paper(
    "Chib and Hamilton (2000): Bayesian analysis of cross-section and clustered data treatment models",
    NOTES,
    (HOSPICE, HIP_FRACTURE),
    compare,
    figures,
    # Each study compiles one model and one sampler.
    tiny={
        HOSPICE: {
            "study": {"replicates": 1},
            "estimators": {
                "normal": {"errors": "t"},
                "mixture": {"errors": "t"},
                "blocking": {"samplers": ["profile", "profile"]},
            },
        },
        HIP_FRACTURE: {
            "study": {"replicates": 1},
            "design": {"n": 128, "hospitals": 12},
            "estimators": {"clustered": {"draws": 100}, "pooled": {"cluster_effects": True, "draws": 100}},
        },
    },
)
