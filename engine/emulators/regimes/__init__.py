"""Runs that crash or fall into another regime: which they are, and where in the parameter space that happens."""
