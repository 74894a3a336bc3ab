"""Deciding what to run: the sampler, the model, the race, the final race and the sweeps."""
