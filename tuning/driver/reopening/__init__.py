"""Going on from stored runs: which of them still hold, and what the study has become."""
