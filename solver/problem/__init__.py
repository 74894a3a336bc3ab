"""The flow shop: instances, the benchmark and schedules."""
