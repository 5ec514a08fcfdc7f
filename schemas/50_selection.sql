-- What the selector did. Feasibility cuts and imported cuts are never dropped, so the shares leave them out.

-- DuckDB finds a NULL in a column of lists that it has read from Parquet if one of them is empty, as a node without
-- states has it. Copies of the lists are free of that.
-- DuckDB makes these once for each row, where it would move `list_concat` above a join and make one for each pair.
CREATE MACRO _copy(numbers) AS list_transform(numbers, lambda _number: coalesce(_number, 0));

CREATE MACRO _dot(a, b) AS list_dot_product(_copy(a), _copy(b));

-- How many of a stage's cuts are active, after each iteration that brought the stage a cut or a decision.
CREATE VIEW active_counts AS
WITH steps AS (
    SELECT s.run, s.stage, s.iteration,
        count(*) FILTER (own.iteration = s.iteration) AS made,
        count(*) FILTER (s.selected) AS taken,
        count(*) FILTER (s.selected AND own.iteration < s.iteration) AS returned,
        count(*) FILTER (NOT s.selected AND own.iteration < s.iteration) AS dropped
    FROM selections AS s JOIN trial_points AS own ON own.run = s.run AND own.node = s.node AND own.point = s.cut
    WHERE s.reason NOT IN ('feasibility', 'imported')
    GROUP BY s.run, s.stage, s.iteration
)
SELECT
    run,
    iteration,
    stage,
    (sum(made) OVER so_far)::BIGINT AS cuts,  -- made so far, in all the stage's nodes and realizations
    (sum(taken - dropped) OVER so_far)::BIGINT AS active,
    sum(taken - dropped) OVER so_far / sum(made) OVER so_far AS share,  -- active / cuts
    dropped,  -- older cuts that left in this iteration
    returned  -- older cuts that came back in it
FROM steps
WINDOW so_far AS (PARTITION BY run, stage ORDER BY iteration ROWS UNBOUNDED PRECEDING);

-- The paper's mean proportion of cuts selected, by stage.
CREATE VIEW stage_shares AS
WITH spans AS (
    SELECT counts.*,
        coalesce(lead(counts.iteration) OVER in_turn, ends.iteration + 1) - counts.iteration AS span
    FROM active_counts AS counts JOIN stored.runs AS ends USING (run)
    WINDOW in_turn AS (PARTITION BY counts.run, stage ORDER BY counts.iteration)
)
SELECT
    run,
    stage,
    sum(share * span) / sum(span) AS mean_share,  -- of its cuts that were active, averaged over the iterations
    arg_max(share, iteration) AS share,  -- after the last iteration
    max(cuts) AS cuts,
    arg_max(active, iteration) AS active,
    sum(dropped)::BIGINT AS drops,  -- times that an active cut left
    sum(returned)::BIGINT AS returns  -- times that a cut came back, or was taken late
FROM spans
GROUP BY run, stage;

-- One row for each cut: how long it was active, and how often it left and returned.
CREATE VIEW cut_lifetimes AS
-- A cut's decisions alternate, so that sums of their iterations give the length of all its spells.
WITH sums AS (
    SELECT run, stage, node, realization, cut,
        min(2 * iteration::BIGINT + selected::INTEGER) AS first,
        max(2 * iteration::BIGINT + selected::INTEGER) AS last,
        count(*) AS decisions,
        sum(CASE WHEN selected THEN -iteration ELSE iteration END)::BIGINT AS balance
    FROM selections
    GROUP BY run, stage, node, realization, cut
)
SELECT
    run,
    stage,
    node,
    realization,
    cut,
    (first // 2)::INTEGER AS made,  -- in this iteration
    first % 2 = 1 AS taken,  -- whether it was active after that iteration
    last % 2 = 1 AS active,  -- whether it is active now
    balance - (1 - first % 2) * (first // 2) + (last % 2) * (ends.iteration + 1)
        - (first = 1)::INTEGER AS lifetime,  -- the number of iterations after which it was active
    (decisions - 1 + first % 2) // 2 AS drops,  -- times that it left
    (decisions - first % 2) // 2 AS returns,  -- times that it came back, or was taken late
    (last // 2)::INTEGER AS changed  -- the iteration of its last decision
FROM sums JOIN stored.runs AS ends USING (run);

-- How often each optimality cut was binding in the LPs of training. Runs of format 1 have no rows.
CREATE VIEW binding_counts AS
SELECT
    run,
    cuts.stage,
    node,
    realization,
    cut,
    coalesce(total, 0) AS count,  -- of the LPs in which its multiplier was above 0; among equal cuts the oldest counts
    last_iteration  -- in which it was binding
FROM cuts LEFT JOIN (
    SELECT run, node, realization, cut, max(count) AS total, max(last_iteration) AS last_iteration
    FROM bindings GROUP BY ALL
) USING (run, node, realization, cut)
WHERE kind = 'optimality' AND run IN (SELECT run FROM bindings);

-- Cuts that a function has more than once, bit for bit. Level 1 selects every copy, and the LP holds one.
CREATE VIEW duplicate_cuts AS
SELECT
    run,
    stage,
    node,
    realization,
    kind,
    min(cut) AS cut,  -- the oldest copy
    max(cut) AS last_cut,  -- the newest
    count(*) AS copies
FROM cuts
GROUP BY run, stage, node, realization, kind, intercept, hash(slope)
HAVING count(*) > 1;

-- How many cuts are active in both of two runs after iteration k. A cut is the same in both if it has the same node,
-- realization and number, and its coefficients agree to nine digits.
CREATE MACRO active_overlap(run, other, k) AS TABLE
WITH _ours AS (
    FROM active_cuts(run, k)
), _theirs AS (
    FROM active_cuts(other, k)
), _counts AS (
    SELECT count(*) AS _common, (SELECT count(*) FROM _ours) AS _all_ours, (SELECT count(*) FROM _theirs) AS _all_theirs
    FROM _ours AS a JOIN _theirs AS b USING (node, realization, cut)
    WHERE CASE WHEN len(a.slope) = len(b.slope) THEN
        abs(a.intercept - b.intercept) + list_distance(_copy(a.slope), _copy(b.slope))
            <= 1e-9 * (abs(a.intercept) + sqrt(_dot(a.slope, a.slope)))
    END
)
SELECT
    _common AS common,  -- active in both
    _all_ours - _common AS only_run,
    _all_theirs - _common AS only_other,
    _common / nullif(_all_ours + _all_theirs - _common, 0) AS overlap  -- common over all that are active in either
FROM _counts;

-- Of a replay with --bounds: how far the active cuts fall below all the cuts made so far (above, when maximising).
-- One row for each iteration that brought a node a decision, with the largest value over its realizations and points.
CREATE TABLE shortfalls (
    iteration INTEGER NOT NULL,
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,
    shortfall DOUBLE NOT NULL,  -- at the node's trial points up to this iteration
    later_shortfall DOUBLE      -- at its later trial points, which the selector has not seen yet
);

-- What `compare --paths` found: the cost of a run's policy on each sampled path. Runs of one problem meet the same
-- path under the same seed and number. Key: (iteration, seed, path).
CREATE TABLE policy_costs (
    iteration INTEGER NOT NULL,  -- the policy is that of the cuts active after this iteration
    seed BIGINT NOT NULL,        -- of the sample
    path INTEGER NOT NULL,       -- from 1
    cost DOUBLE                  -- null where the policy finds no feasible decision
);

-- Every optimality cut at every trial point of its node, as a selector's query sees them. That is quadratic in the
-- cuts, so ask for a run, node, point or cut: only the heights asked for are computed.
CREATE VIEW heights AS
WITH made AS NOT MATERIALIZED (
    SELECT run, node, realization, cut, intercept, _copy(slope) AS slope
    FROM cuts WHERE kind = 'optimality' AND NOT imported
), points AS (
    SELECT run, node, point, _copy(state) AS state, sign
    FROM trial_points
    JOIN (SELECT run, if((metadata ->> '$.problem.sense') = 'max', -1, 1) AS sign FROM stored.runs) USING (run)
    SEMI JOIN (SELECT run, node, cut AS point FROM made) USING (run, node, point)
)
SELECT
    run,
    node,
    realization,
    point,  -- the trial point's number
    cut,
    sign * (intercept + coalesce(list_dot_product(slope, state), 0)) AS height  -- negated when maximising
FROM made JOIN points USING (run, node);

-- The five highest cuts of each function at each trial point. It grows in proportion to the cuts.
CREATE VIEW highest_cuts AS
WITH tops AS (
    SELECT run, node, realization, point, min((-height, cut), 5) AS best
    FROM heights GROUP BY run, node, realization, point
), ranked AS (
    SELECT *, generate_subscripts(best, 1) AS rank, unnest(best) AS entry FROM tops
)
SELECT
    run,
    node,
    realization,
    point,  -- the trial point's number
    rank::INTEGER AS rank,  -- 1 for the highest; of equal heights the older cut comes first
    entry[2] AS cut,
    -entry[1] AS height,  -- as in the view `heights`
    entry[1] - best[1][1] AS gap  -- to the highest cut
FROM ranked;
