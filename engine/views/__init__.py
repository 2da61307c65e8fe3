"""Views that any pool of runs can show, whatever the method."""
