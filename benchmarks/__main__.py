"""Runs every benchmark, or the named ones: python -m benchmarks [NAME ...]"""

import os
import platform
import sys
from importlib import import_module

from climtune.engine.base.threads import cap_threads

NAMES = (
    "emulators",
    "quadtune",
    "netcdf",
    "time_means",
    "candidates",
    "app",
    "decisions",
    "speed",
    "scale",
    "accuracy",
    "ensembles",
    "optimisers",
    "few_runs",
    "later_waves",
    "switches",
    "race",
    "twins",
    "structural",
    "related",
    "short_averages",
    "calibration",
    "ablation",
)

cap_threads()
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {min(unknown)}. The choices are {', '.join(NAMES)}.")
print(
    f"Python {platform.python_version()}, {os.cpu_count()} cores, "
    f"{os.environ.get('OMP_NUM_THREADS', 'all')} thread for each figure"
)
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__}", flush=True)
    module.main()
