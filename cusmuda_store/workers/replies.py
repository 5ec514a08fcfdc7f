"""A rank's reply to a batch: its counters, how its parts ended, and their rows of answers in the order of the tasks."""

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import entry
from cusmuda_store.lp.answers import COUNTERS

# The outcome is what `BatchSolver.run` returned.
# The failed row is -1 unless an LP defeated HiGHS.
OUTCOME, FAILED_ROW, HEAD = range(COUNTERS, COUNTERS + 3)


@entry
def move_answers(
    tasks: Ints,
    stages: int,
    parts: int,
    rank: int,
    ranks: int,
    table: Floats,
    counters: Ints,
    reply: Floats,
    to_reply: bool,
) -> int:
    """Move a rank's answers and counters into its reply, or out of it. Returns the reply's length."""
    for counter in range(len(counters)):
        if to_reply:
            reply[counter], counters[counter] = counters[counter], 0
        else:
            counters[counter] += int(reply[counter])
    length, width, count = HEAD, table.shape[1], len(tasks) // stages
    for stage in range(stages):
        for part in range(rank, parts, ranks):
            for task in range(count * part // parts, count * (part + 1) // parts):  # as in `Batch.tasks_of`
                row = tasks[stage * count + task, 2]
                if to_reply:
                    for column in range(width):
                        reply[length + column] = table[row, column]
                else:
                    for column in range(width):
                        table[row, column] = reply[length + column]
                length += width
    return length
