"""What fits return: tables, status and plots.

A model that `jaxcausal` exports is saved, plotted, reported and served by `jaxcausal fit`, if it keeps to these rules:

- `options()` returns its constructor's arguments. All else is in the `Design`, as arrays and plain values.
- The design's arrays and the simulator's rows call the treatment `d` and the outcome `y`. The labels call their levels
  `treatment` and `outcome`, and a prediction is called `propensity`.
- A table of its own is a method of a subclass of `Fitted`. That is mixed into a `Posterior` and an `Estimate`, which
  the model names as its `posterior_class` and `estimate_class`.
- A plot of its own is a method of a subclass of `Plots`, which the result's `plot` returns. The HTML report includes
  it, unless it raises `SpecError`.

An entry in `tests/support/cases.py` gives the model the tests of bad input and of saved files. `python -m
bench.validation.every_model` then runs every command, table, plot and report on it.
"""
