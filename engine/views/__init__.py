"""Figures as data, and the views that any pool of runs can show, whatever the method."""
