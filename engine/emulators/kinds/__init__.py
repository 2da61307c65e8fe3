"""The kinds of emulator, each a statistical model of one output."""
