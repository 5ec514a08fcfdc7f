"""Seeded problems that combine the features, judged by oracles that use no cuts.

| To add | Append to |
|---|---|
| A kind of problem, with its oracle | `families.FAMILIES` |
| A risk measure | `oracles.MEASURES` |
| An option of `solve` | `drawing.OPTIONS` |
| A way to come by a run, such as a resume | `drawing.HISTORIES` |

`test_claims.py` runs a slice, and benchmarks/combinations.py any number.
"""
