-- The cuts that have been binding at least five times, and those too young to have had the chance.
SELECT node, realization, cut
FROM cuts JOIN binding_counts USING (node, realization, cut)
WHERE count >= 5 OR iteration > (SELECT max(iteration) - 30 FROM cuts)
