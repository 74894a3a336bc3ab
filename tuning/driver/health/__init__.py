"""Telling a bad machine from a bad configuration."""
