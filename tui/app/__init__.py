"""The Textual app: its one screen, and how it is opened."""
