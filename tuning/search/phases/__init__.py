"""The phases of a study: racing or sweeps, the final race, validation and ablation."""
