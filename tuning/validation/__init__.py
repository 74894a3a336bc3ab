"""Measuring the chosen trials on fresh seeds: the validation and the ablation."""
