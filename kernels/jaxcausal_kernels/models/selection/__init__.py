"""The family of selection models. Each is a choice of an outcome, a dependence, and the blocks that the arms share.

The treatment is D = 1{w'gamma + u > 0}. A row's likelihood is the chance that u lies on the observed side, jointly with
what the outcome says of its own error e. The outcome turns the row into an observation of e, and the dependence, which
is the joint law of (u, e), scores it.
"""
