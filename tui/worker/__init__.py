"""The process that does the app's work, and the pipe to it."""
