"""The constants that choose and pace the method. None of them bears on whether a bound or a gap is valid.

Each names the benchmark that justifies it: a script of benchmarks/. Work is counted in units of about a nanosecond,
and never timed. Read a constant as `tuning.NAME`, so that a benchmark can vary it.
"""

# LP engines (lp/)


# Parts and workers (workers/)


# Trial points (method/auto/)


# Problems that are solved whole, and integers (method/plans/, method/integers/)


# Checks and stopping (method/stopping/)


# Restarts and syncs (journal/)
