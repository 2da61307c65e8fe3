"""How far an answer can be believed: its intervals, their calibration, and twin experiments."""
