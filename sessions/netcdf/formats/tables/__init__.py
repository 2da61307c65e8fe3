"""Presents a table of measurements as a CF dataset."""
