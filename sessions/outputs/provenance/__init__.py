"""Checks that the output of a run that climtune launched is that run's own: not older, and not another's."""
