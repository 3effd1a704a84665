"""What every model is made of: parameter blocks, their priors, the model protocol, and batching."""
