"""Figures as lines of styled text. Each drawing is a pure function of a figure, a size and a cursor."""
