"""Saying what a study is: its definition, and files to start one from."""
