"""The engine for large nodes: HiGHS."""
