"""Solve seeded combinations of the features, and judge each run's claims by oracles that use no cuts.

python benchmarks/combinations.py                        3,000 problems
python benchmarks/combinations.py --first 17 --count 1   one of them again
"""

import argparse
import os
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.combinations.drawing import judged


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=3000)
    options, counts = parser.parse_args(), Counter[str]()
    os.fsync = lambda descriptor: None  # nothing here need survive a power cut
    for seed in range(options.first, options.first + options.count):
        with tempfile.TemporaryDirectory() as folder:
            try:
                trial = judged(seed, Path(folder))
            except KeyboardInterrupt:
                print(f"Stopped at seed {seed}.")
                break
            except Exception:
                print(f"seed {seed}: TRACEBACK\n{traceback.format_exc()}", flush=True)
                counts["tracebacks"] += 1
                continue
        counts.update([trial.outcome.partition(":")[0], *["policies followed"] * trial.followed])
        counts["false claims"] += len(trial.faults)
        if trial.faults or trial.outcome.startswith("refused"):
            print(f"seed {seed}: {trial}", *(f"  FALSE: {fault}" for fault in trial.faults), sep="\n", flush=True)
    counts["tracebacks"] += 0
    print(", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())))
    return int(counts["false claims"] + counts["tracebacks"] > 0)


if __name__ == "__main__":
    sys.exit(main())
