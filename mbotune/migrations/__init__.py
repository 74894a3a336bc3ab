"""Readers of what earlier releases stored. Each gives today's records."""
