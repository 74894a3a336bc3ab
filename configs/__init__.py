"""Shipped study definitions, presets and cluster examples."""
