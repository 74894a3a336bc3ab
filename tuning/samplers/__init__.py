"""What proposes the next configuration: our sampler or one of Optuna's."""
