-- The log: what a run appends. These statements define the columns of its Parquet files. In a query each table is
-- a view over all runs of the store, with the run's name as a first column, `run`.
--
-- Every table here has a column `iteration`. A new table or column must be optional: older runs read as empty or null.
--
-- Stages, realizations, points, cuts and iterations count from 1. Iteration 0 holds the cuts that a run began with.
-- Values are in the problem's own sense, and are the exact doubles that the solver used.

-- One row for each iteration. Counts and times are that iteration's, unless they say otherwise.
CREATE TABLE iterations (
    iteration INTEGER NOT NULL,
    bound DOUBLE,               -- from the cuts active after this iteration; under selection it can get worse
    best_bound DOUBLE,          -- the best bound so far
    estimate DOUBLE,            -- the policy's cost, where this iteration checked it
    estimate_low DOUBLE,        -- the lower end of the estimate's confidence interval
    estimate_high DOUBLE,       -- its upper end
    estimate_paths BIGINT,      -- the paths behind the estimate; 0 where it is exact
    lp_solves BIGINT,           -- LPs solved to make cuts and the bound
    check_solves BIGINT,        -- LPs solved to estimate the policy's cost
    fallbacks BIGINT,           -- LPs that the kernel handed to HiGHS
    refactorings BIGINT,        -- times that the kernel rebuilt a tableau
    pivots BIGINT,              -- simplex pivots
    cuts BIGINT,                -- cuts made so far
    active_cuts BIGINT,         -- cuts active now
    work BIGINT,                -- counted effort, which unlike time is the same in every repetition
    check_work BIGINT,          -- counted effort of the estimate
    restart BOOLEAN,            -- the warm bases were dropped after this iteration, so a resume can start here
    synced BOOLEAN,             -- the active sets were then rebuilt by the query
    forward_seconds DOUBLE,
    backward_seconds DOUBLE,
    selection_seconds DOUBLE,
    check_seconds DOUBLE,
    store_seconds DOUBLE,
    seconds DOUBLE,             -- the total of the five phases
    elapsed DOUBLE,             -- the run's seconds so far
    gap DOUBLE,                 -- what this iteration's check showed: the number that the stopping rule tests
    gap_kind VARCHAR,           -- proven, statistical or heuristic
    inner_bound DOUBLE,         -- a proven bound on the optimum from the other side: from above when minimising
    feasibility VARCHAR,        -- of the policy: proven, or on what this iteration's check tried it, or where it failed
    pilot_work BIGINT           -- the part of check_work that the cheapest evidence took
);

-- The states at which cuts were made. Key: (node, point).
CREATE TABLE trial_points (
    iteration INTEGER NOT NULL,
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,      -- the node that the state enters
    point INTEGER NOT NULL,     -- its number among the node's points
    state DOUBLE[] NOT NULL     -- ordered as in the view `states`
);

-- Every cut made, duplicates too. A cut bounds a node's value as a function of its incoming state x by
-- intercept + slope . x: from below when minimising, from above when maximising. Key: (node, realization, cut).
CREATE TABLE cuts (
    iteration INTEGER NOT NULL,
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,         -- the node whose value it bounds
    realization INTEGER NOT NULL,  -- 0 for the mean or risk-adjusted value over the node's realizations
    cut INTEGER NOT NULL,          -- the number of the trial point at which it was made
    kind VARCHAR NOT NULL,         -- 'optimality', or 'feasibility' for intercept + slope . x <= 0 in either sense
    intercept DOUBLE NOT NULL,
    slope DOUBLE[] NOT NULL,       -- ordered as in the view `states`
    imported BOOLEAN NOT NULL,     -- it came from a file or another run, and is only as valid as its source
    family VARCHAR                 -- with integers: benders, strengthened or lagrangian; plan if from an LP of many nodes
);

-- A row for each new cut, taken or not, and one whenever a cut leaves or returns at the end of an iteration.
-- Key: (node, realization, cut, iteration).
CREATE TABLE selections (
    iteration INTEGER NOT NULL,
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,
    realization INTEGER NOT NULL,
    cut INTEGER NOT NULL,
    selected BOOLEAN NOT NULL,     -- whether the cut is active from this iteration on
    point INTEGER,                 -- the trial point that caused the decision
    reason VARCHAR
);

-- Running totals of the LPs in which a cut was binding, logged now and then for the cuts whose totals have grown.
-- Key: (node, realization, cut, iteration). The view `binding_counts` has the latest.
CREATE TABLE bindings (
    iteration INTEGER NOT NULL,      -- up to which it counts
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,
    realization INTEGER NOT NULL,
    cut INTEGER NOT NULL,
    count BIGINT NOT NULL,
    last_iteration INTEGER NOT NULL
);

-- The weights that a risk measure has given, where it has no rows of its own in an LP and ranks several functions. The
-- LPs take the risk of the values v as the worst of their mean and of each weights . v, made better by its penalty.
CREATE TABLE risk_weights (
    iteration INTEGER NOT NULL,
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,
    outcomes VARCHAR NOT NULL,   -- 'realizations' of this node, or those of its several 'successors' in turn
    weights DOUBLE[] NOT NULL,   -- they sum to 1
    penalty DOUBLE NOT NULL      -- subtracted when minimising, added when maximising
);

-- The rows of `cuts` that are active after iteration k: those whose last decision up to k selects them.
CREATE MACRO active_cuts(run, k) AS TABLE
-- The first two columns get other names here, so that a caller's own `run` and `iteration` can be the arguments.
WITH decisions AS NOT MATERIALIZED (
    FROM selections AS s(_run, _iteration) WHERE _run = run AND _iteration <= k
), made AS (
    FROM cuts AS c(_run, _iteration) WHERE _run = run AND _iteration <= k
), kept AS (
    FROM (FROM decisions WHERE selected) AS taken
    ANTI JOIN (FROM decisions WHERE NOT selected) AS dropped
        ON dropped.node = taken.node AND dropped.realization = taken.realization AND dropped.cut = taken.cut
        AND dropped._iteration > taken._iteration
)
SELECT * RENAME (_run AS run, _iteration AS iteration) FROM made SEMI JOIN kept USING (node, realization, cut);
