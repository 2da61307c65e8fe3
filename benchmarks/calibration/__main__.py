"""python -m benchmarks.calibration [--families A,B] [--claims A,B] [--seeds FIRST] [--trials N]"""

import sys

from benchmarks.calibration import main
from climtune.engine.base.threads import cap_threads

if __name__ == "__main__":
    cap_threads()
    main(sys.argv[1:])
