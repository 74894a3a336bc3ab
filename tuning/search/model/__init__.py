"""The statistical model of the trials, and the samplers that propose new ones."""
