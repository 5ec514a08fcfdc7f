-- Limited Memory Level 1: at each trial point, the oldest of the highest cuts.
SELECT node, realization, first(cut ORDER BY height DESC, cut) AS cut
FROM heights
GROUP BY node, realization, point
