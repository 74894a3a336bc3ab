"""Deciding what to run. The search is asked for runs and told their results, and knows no worker, storage or clock."""
