"""The constants that choose and pace the method. None of them bears on whether a bound or a gap is valid.

Each names the benchmark that justifies it: a script of benchmarks/. Work is counted in units of about a nanosecond,
and never timed. Read a constant as `tuning.NAME`, so that a benchmark can vary it.
"""

# LP engines (lp/)

ROWS_A_PIVOT = 8
"""A warm solve is expected to take a pivot for so many rows. benchmarks/engines.py"""
SPARSE_OVERHEAD = 10_000
"""The work that the sparse engine spends on an LP of any size. benchmarks/engines.py"""
CHEAP_LP_WORK = 100_000
"""Below this, an LP costs less than the Python that could spare it. benchmarks/time_to_gap.py saphir_50"""
SECOND_ENGINE_GAIN = 3
"""A node leaves the graph's engine, and so has a second one compiled, to be so much quicker. benchmarks/engines.py"""
GRAPH_CELLS = 125_000_000
"""The dense engine needs a tableau for each node, and is left out where these take over 1 GB. benchmarks/growth.py"""
SEPARATE_TABLEAU_CELLS = 500_000
"""What a dense solver may spend on giving each realization its own tableau. benchmarks/rivals.py baseline"""


# Parts and workers (workers/)

BATCH_WORK = 15_000
"""What Python spends on a batch. benchmarks/rivals.py workers"""
LEAST_PART_WORK, LEAST_PART_SOLVES = 100_000, 10
"""A part that keeps its own tableau or model needs as much to pay for its first pivots. benchmarks/rivals.py workers"""
LEAST_WAVE_PART_WORK = 600_000
"""Likewise for a part that starts from a stored basis, which it must factor. benchmarks/national.py workers"""
AMPLE_PARTS, AMPLE_PART_WORK = 48, 20_000_000
"""Beyond so many, a batch only gets more parts if each still has this much work. benchmarks/growth.py"""
KEPT_BASES = 16
"""A node keeps the last bases of so many parts. benchmarks/national.py workers"""
OWN_BASES_WORDS = 25_000_000
"""For a basis of each realization of each node: 100 MB. benchmarks/time_to_gap.py rand2_2000 saphir_50"""


# Trial points (method/auto/)

LARGE_NODE_WORK, LARGE_DOUBLING = 300_000, 8
"""An LP of more work is large: a start from the mean pays, and paths double so often. benchmarks/national.py"""
PREDICTING_POINTS = 4
"""Importance sampling predicts the outcomes' costs by their cuts at so many points. benchmarks/national.py"""
FEW_OUTCOMES, MOST_FORWARD = 50, 8
"""With up to so many outcomes a step, the forward paths double up to so many. benchmarks/rivals.py peers"""
TOTAL_RISK_PATHS, TOTAL_RISK_WORK = 256, 200_000_000
"""Under total-avar a pass has up to so many paths, within about so much work. benchmarks/risk.py battery"""
MOST_SMOOTH_FORWARD = 512
"""The same for one state with smooth convex costs. benchmarks/convex.py"""
LONG_CHAIN, MEAN_START_STATES = 50, 10
"""With so many stages or states, a chain starts from the mean-value problem. benchmarks/sweep.py"""
MEAN_START_ENTRIES, LARGE_MEAN_START_ENTRIES = 2_000_000, 120_000
"""The largest mean-value problem, of small and of large nodes. benchmarks/time_to_gap.py, national.py"""
MOST_SPREAD, SPREAD_IN_ALL = 256, 2**19
"""Points that one pass spreads over a node's single state, and over all nodes. benchmarks/growth.py"""
FEW_FUNCTIONS = 30
"""A node with more gets a grid, since their kinks lie all over the range. benchmarks/time_to_gap.py reservoir_M1000"""
TWO_STAGE_DAMPING, CHAIN_DAMPING = (10, 0.1), (5, 0.25)
"""The share of the way that a trial point moves: the first over the states, or at least the second.
benchmarks/sweep.py"""
DAMPED_ITERATIONS = 64
"""In a chain the steps grow to full length in so many iterations. benchmarks/rivals.py baseline"""
STILL_BEFORE_FULL_STEPS = 5
"""Iterations without progress, after which steps are no longer damped. benchmarks/time_to_gap.py rand2_2000"""
MOST_SWEPT_STATES = 1024
"""Where a node has no more integer states, one pass cuts at them all. benchmarks/time_to_gap.py integer_knapsack_T12"""


# Problems that are solved whole, and integers (method/plans/, method/integers/)

MOST_NODES_WITHOUT_BOUNDS = 500
"""Ends the search for a Lagrangian cut over integers or states that have no bounds. benchmarks/combinations.py"""

STILL_BEFORE_POLICY_PASSES = 2
"""Iterations without progress, after which forward passes break ties as the policy does. benchmarks/combinations.py"""

POLICY_PASS_EVERY = 5
"""Where nodes are small, and more warm bases cost nothing, every so-many-th pass does. benchmarks/combinations.py"""

WHOLE_PATH_ENTRIES, WHOLE_TREE_ENTRIES, WHOLE_INTEGERS = 4_000_000, 200_000, 2000
"""The largest LP without noise, other tree, and number of integers that are solved whole. benchmarks/whole.py"""

WHOLE_START_WORK = 50_000_000
"""What solving a tree whole costs however small it is: loading HiGHS and building the LP. benchmarks/whole.py"""

WHOLE_MILP_WAIT = 20
"""The most iterations before a tree's MILP is solved; twice that where cuts are exact. benchmarks/whole.py"""

WHOLE_SEARCH = 20_000_000
"""A whole MILP's search ends after this many nodes, divided by its rows and columns. benchmarks/whole.py"""

WHOLE_ROUNDS = 10
"""How often the policy is then followed over an LP's tree, and cut where it goes. benchmarks/whole.py"""


# Checks and stopping (method/stopping/). Unless another is named, the benchmark is benchmarks/checks.py.

TRAINING_PER_CHECK = 3
"""A check begins only once training has had so many times the work of all earlier checks."""
TRAINING_PER_REPORT = 24
"""The same for a check that cannot end the run, and only keeps the gap that is shown up to date."""
NEAR_SPACING, FAR_SPACING = 1.0, 2.0
"""The work between checks near the target and far from it, over the geometric mean of a check's and all training's."""
TIME_LIMIT_SHARE = 0.08
"""Of a time limit, for checks. The rest of a tenth is room for a wrong guess at how long one takes."""
SMALL_WORK = 30_000_000
"""Work that nobody waits for. Checks get it on top of their share."""
CLOSING_WORK = 500_000_000
"""The least budget of the check at an iteration limit."""
STEP_WORK = 100_000
"""What Python spends on one step of a check's paths."""
MILP_WORK = 1_000_000
"""A guess at one MILP, before any has been solved."""
LARGEST_TREE, LARGEST_TREE_WORK = 3_000_000, 10_000_000_000
"""The LPs and the work of the largest tree that is evaluated in full unasked. benchmarks/sweep.py"""
PATHS_PER_PILOT_PATH = 64
"""A check's first sample has a path for so many of training."""
OUTCOMES_PER_STRIDE, MEASURED_STEPS = 4, 5
"""A sampled path solves all M outcomes only at every (M / the first)th step, but at no fewer steps than the second.
With fewer it misses rare and costly states too often. benchmarks/gap_coverage.py"""
FEWEST_PATHS, MOST_PATHS = 100, 100_000
"""Of a sample that may end a run. benchmarks/gap_coverage.py"""
PROOF_TRIES = 8
"""Inner bounds, each from more points, before a sample will do. benchmarks/time_to_gap.py"""
REPEATED_PROOF_WORK = 3_000_000_000
"""After an inner bound of more work has fallen short, a sample will do at once. benchmarks/time_to_gap.py"""
CHECK_NUMBERS = 2_000_000
"""How many numbers of the LPs' answers a check holds at once."""
SETTLED_CLIMB, INEXACT_CLIMB, FEWEST_ITERATIONS = 1e-3, 3e-4, 50
"""A heuristic gap ends a run only once the last half of so many iterations raised the bound by no more than the first
number. A run whose integer cuts cannot close the gap is given up at the second. benchmarks/time_to_gap.py"""
SEARCH_WORK = 1_000_000_000
"""The least budget of a search for infeasible states round a cycle."""
FIRST_SEARCH_PATHS = 128
"""Training that has met no infeasible state searches for one only after so many paths."""


# Restarts and syncs (journal/)

RESTART_WORK = 1_000_000_000
"""The least work between restarts, and so about what a resume computes again. benchmarks/long_run.py"""
RESTART_RARITY = 25
"""The work between restarts, or between syncs, over what one costs. benchmarks/long_run.py"""


# What the report works out itself (analysis/report/baseline.py)

REPORT_WORK, REPORT_STAGE_WORK = 3_000_000, 150
"""The matrix entries in all the plans that a report solves, and what a stage counts besides. They change no run."""
