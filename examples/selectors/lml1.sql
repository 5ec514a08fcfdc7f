-- Limited Memory Level 1: at each trial point, the oldest of the highest cuts.
SELECT DISTINCT node, realization, cut
FROM highest_cuts
WHERE rank = 1
