"""Predictive scores, by data tempering."""
