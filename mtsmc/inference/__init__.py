"""A whole run, driven from Python: legs, automatic choices, warnings, progress, checkpoints."""
