"""One folder a model: its density, effects, simulator and samplers."""
