"""What proposes the next configuration: a sampler wishes for a point, and the proposer makes a trial of it."""
