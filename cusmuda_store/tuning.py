"""The constants that choose and pace the method. None of them bears on whether a bound or a gap is valid.

Each names the benchmark that justifies it: a script of benchmarks/. Work is counted in units of about a nanosecond,
and never timed. Read a constant as `tuning.NAME`, so that a benchmark can vary it.
"""

# LP engines (lp/)


# Parts and workers (workers/)


# Trial points (method/auto/)


# Problems that are solved whole, and integers (method/plans/, method/integers/)

MOST_NODES_WITHOUT_BOUNDS = 500
"""Ends the search for a Lagrangian cut over integers or states that have no bounds. benchmarks/combinations.py"""

STILL_BEFORE_POLICY_PASSES = 2
"""Iterations without progress, after which forward passes break ties as the policy does. benchmarks/combinations.py"""

WHOLE_PATH_ENTRIES, WHOLE_TREE_ENTRIES, WHOLE_INTEGERS = 4_000_000, 200_000, 2000
"""The largest LP without noise, other tree, and number of integers that are solved whole. benchmarks/whole.py"""

WHOLE_START_WORK = 50_000_000
"""What solving a tree whole costs however small it is: loading HiGHS and building the LP. benchmarks/whole.py"""

WHOLE_MILP_WAIT = 20
"""The most iterations before a tree's MILP is solved; twice that where cuts are exact. benchmarks/whole.py"""

WHOLE_SEARCH = 20_000_000
"""A whole MILP's search ends after this many nodes, divided by its rows and columns. benchmarks/whole.py"""

WHOLE_UNTILTED_STATES = 20
"""So few, over all nodes, need no tilted cuts, which cost a decision its last digits. benchmarks/whole.py"""

WHOLE_ROUNDS = 10
"""How often the policy is then followed over an LP's tree, and cut where it goes. benchmarks/whole.py"""


# Checks and stopping (method/stopping/)


# Restarts and syncs (journal/)


# What the report works out itself (analysis/report/baseline.py)

REPORT_WORK, REPORT_STAGE_WORK = 3_000_000, 150
"""The matrix entries in all the plans that a report solves, and what a stage counts besides. They change no run."""
