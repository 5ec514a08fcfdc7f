-- The newest 200 cuts of each function.
SELECT node, realization, cut
FROM cuts
QUALIFY row_number() OVER (PARTITION BY node, realization ORDER BY cut DESC) <= 200
