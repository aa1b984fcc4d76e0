"""Bayesian survival trajectory analysis."""
