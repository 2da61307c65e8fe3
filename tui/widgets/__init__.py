"""The parts of the screen, and what they show. None of them knows the app."""
