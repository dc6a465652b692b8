"""Evaluators that run on a GPU."""
