"""Ensemble Kalman inversion, in its ensemble-transform and unscented variants."""
