"""What a run gave: its metrics and maps, and whether it counts."""
