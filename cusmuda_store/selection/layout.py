"""The arrays that a history shares with the compiled selectors.

marks   int32 [functions, rows, capacity]    whole numbers for each cut or point
tops    float64 [functions, rows, capacity]  heights for each point
events  int32 [room, 4]                      row 0 counts the rows; each other row is a change of status
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Marks: TypeAlias = NDArray[np.int32]

# Under every selector: the row of `marks` that counts the points that keep a cut, which is selected while any does,
# and the row of `tops` with a height below which a new cut changes nothing at a point.
KEEPERS = FLOOR = 0
# Rows of `marks` for Level 1 and LML 1. The cuts that have a point as their witness are a linked list, counted from 1.
# The last two rows count, for each block of 32 cuts, those that are no copies and those that are not selected.
LEADER, FIRST_WITNESSED, NEXT_WITNESSED, ORIGINALS, LEFT_OUT = range(1, 6)
# A user's selector has these after the leader. A point's bookmark is one cut of its tie, with its position there.
TIE_SIZE, OLDEST, BOOKMARK_CUT, BOOKMARK_POSITION = range(2, 6)
# Their rows of `tops`: the leader's height m, and the tolerance times max(1, |m|).
TOP, MARGIN = 1, 2
# Under level:H, row r = 1..H of `marks` is a point's cut of rank r, and row r of `tops` is its height.

# Columns of `events`. An outcome is twice the reason, plus one if the cut is selected.
FUNCTION, CUT, POINT, OUTCOME = range(4)
# Columns of its row 0: the last row written, and the last that `selected` reflects.
WRITTEN, SETTLED = range(2)
