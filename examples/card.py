"""The effect of college on log wages in Card's data, by Bayesian sampling and by maximum likelihood."""

import jaxcausal as jc

card = jc.datasets.load("card")
model = jc.Roy(
    outcome="lwage ~ exper + I(exper**2/100) + black + south + smsa",
    treatment="college ~ exper + I(exper**2/100) + black + south + smsa + nearc4",
)
print(model.sample(card), end="\n\n")
print(model.fit(card))
