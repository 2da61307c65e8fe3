"""A clock for simulated clusters, with mishaps and files that appear late."""

import os
import time
from collections import Counter

# How many seconds a listing or a shared disk may be behind.
LAG = 60


class Killed(BaseException):
    pass


class Simulation:
    def __init__(self, rng):
        self.rng, self.now, self.events, self.mishaps = rng, time.time(), [], Counter()

    def maybe(self, chance, error):
        if self.rng.random() < chance:
            self.mishaps[type(error).__name__] += 1
            raise error

    def late(self, at, path, text):
        def appear():
            path.write_text(text)
            os.utime(path, (at, at))

        self.events.append((at + self.rng.uniform(0, LAG), appear))

    def advance(self, seconds):
        self.now += seconds
        while due := [event for event in self.events if event[0] <= self.now]:
            self.events = [event for event in self.events if event[0] > self.now]
            for _, happen in sorted(due, key=lambda event: event[0]):
                happen()
