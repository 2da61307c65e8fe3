"""Where a variable's cells lie, and how much of the Earth each stands for."""
