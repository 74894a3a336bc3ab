"""What proposes the next configuration: our own samplers and Optuna's, behind one protocol."""
