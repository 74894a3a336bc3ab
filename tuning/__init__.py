"""Defining, running and storing studies."""
