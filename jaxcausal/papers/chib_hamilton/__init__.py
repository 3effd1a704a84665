"""Chib and Hamilton (2000), on data simulated to the paper's description of its two applications.

Section 2 is `Roy` and section 3 is `ClusteredRoy`, each under `priors.chib_hamilton`. Algorithms 1 and 2 are
`sampler="reduced"`, and full blocking is `"full"`. Tables 1 and 3 are `compare`, Table 2 is `priors.training_sample`,
and Figures 2, 3 and 6 are `plot.subject_effects`.

We depart from the paper in these ways.

- It sets the covariance of the potential outcomes to 0. That forces rho0^2 + rho1^2 < 1, and the best fit of Card's
  data with age lies outside that disc. So `zero_covariance` is only an option.
- Its appendix draws the latent index given the old counterfactual, just after integrating that out, and Algorithm 2
  does the like. Such a chain has the wrong target, so we draw afresh every latent variable that was integrated out.
- Algorithm 2 gives the cluster effects' precision as their covariance, and counts rows in the Wishart update. The
  conditional laws need its inverse, and the number of clusters.
- It gives no prior or update for a mixture's weights. Ours are Dirichlet.
- Its marginal likelihood smooths the draws with a kernel, which is biased. We use importance sampling, bridge sampling
  or Chib and Jeliazkov's ordinate. We also count a truncated prior's mass and every labelling of a mixture.
- It reports each subject's imputed effect. Even its mean depends on the outcomes' correlation, so we report bounds.

The default run has three data sets of each kind, so its tolerances are wide and rough. It finds the following.

- Table 1: t(8) beats the mixture by 13 in logs, where the paper has the mixture ahead by 3. The order depends on the
  prior of the mixture's 24 further parameters, which the paper does not give.
- Figure 1: reduced blocking cuts the summed autocorrelations to 0.38 and 0.33 of full blocking's. The paper says half.
- Table 2: the 95% intervals hold 95% of the true values. Three means differ, where our three estimates lie close
  together and so narrow the tolerance. The largest gap is D33 in 1990, at 8.5 against 16.6.
- Table 3: the paper's log marginal likelihoods are 18.7 and 6.6 above its log likelihoods, and ours are 29 and 18
  below. At the variances of Table 2, hospital effects raise the log likelihood by about 1,700 and not by 150. One
  possible cause is the printed Wishart update, which inflates the variances.
"""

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
