"""From the emulator and the observations to the errors, the posterior and the answer. See docs/statistics.md."""
