"""Runs on a posterior that is a product of independent blocks, such as a VAR's equations."""
