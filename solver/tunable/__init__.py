"""MBO's side of the tuner's solver interface."""
