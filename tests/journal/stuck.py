"""A process in which many runs of one store stand still in mid-solve, until it is killed."""

import json
import sys
import threading

from cusmuda_store.journal import loop
from tests.journal import harness


def start(store, name, options, stop):
    arrived = threading.Event()
    watcher = harness.At(stop, lambda: (arrived.set(), threading.Event().wait()))
    solver = threading.Thread(target=harness.solve, args=(store, name), kwargs={"watcher": watcher, **options})
    solver.start()
    while not arrived.wait(0.1):
        assert solver.is_alive()


if __name__ == "__main__":
    for name, options, schedule, stop, commit_seconds in json.loads(sys.argv[2]):
        loop.COMMIT_SECONDS = commit_seconds
        with harness.scheduled(schedule):
            start(sys.argv[1], name, options, stop)
    print("stuck", flush=True)
