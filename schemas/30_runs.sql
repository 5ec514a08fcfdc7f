-- What each run says of itself, in its run.json and its commit.json.

-- Filled when a query begins.
CREATE TABLE stored.runs (
    run VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    iteration INTEGER,
    committed VARCHAR,
    metadata VARCHAR,  -- run.json
    summary VARCHAR,   -- that part of commit.json
    message VARCHAR    -- why the run cannot be read
);

-- One row for each run.
CREATE VIEW runs AS
SELECT
    run,
    CASE
        WHEN status IN ('running', 'paused', 'crashed', 'damaged', 'unreadable') THEN status
        WHEN status IN ('infeasible', 'unbounded', 'failed') THEN 'failed'
        ELSE 'finished'
    END AS state,  -- running, paused, crashed, finished, failed, damaged or unreadable
    status,  -- the state, or why the run ended: optimal, converged, stalled, iteration_limit, infeasible, ...
    metadata ->> 'kind' AS kind,  -- solve, fork or replay
    metadata ->> '$.problem.name' AS problem,
    metadata ->> '$.problem.sense' AS sense,  -- min or max
    iteration AS iterations,  -- the last one committed
    try_cast(summary ->> 'bound' AS DOUBLE) AS bound,  -- the best so far
    try_cast(summary ->> 'estimate' AS DOUBLE) AS estimate,  -- of the policy's cost
    try_cast(summary ->> 'estimate_low' AS DOUBLE) AS estimate_low,
    try_cast(summary ->> 'estimate_high' AS DOUBLE) AS estimate_high,
    try_cast(summary ->> 'lp_solves' AS BIGINT) AS lp_solves,
    try_cast(summary ->> 'seconds' AS DOUBLE) AS seconds,
    metadata ->> '$.settings.cuts' AS cuts,  -- single or multi
    metadata ->> '$.settings.selector' AS selector,
    try_cast(metadata ->> '$.settings.tie_tolerance' AS DOUBLE) AS tie_tolerance,
    try_cast(metadata ->> '$.settings.forward' AS BIGINT) AS forward,  -- paths an iteration
    try_cast(metadata ->> '$.settings.seed' AS BIGINT) AS seed,
    metadata ->> '$.settings.engine' AS engine,
    metadata ->> '$.settings.risk' AS risk,
    try_cast(metadata ->> '$.settings.sync_every' AS BIGINT) AS sync_every,
    metadata -> 'settings' AS settings,  -- all of them
    summary -> 'limits' AS limits,  -- the stopping options last in force
    metadata ->> '$.parent.run' AS parent_run,  -- the name that it had when this run branched from it
    try_cast(metadata ->> '$.parent.iteration' AS INTEGER) AS parent_iteration,
    metadata ->> '$.problem.hash' AS problem_hash,  -- equal for equal problems, whatever their titles and notes
    metadata ->> '$.problem.notes[*]' AS notes,  -- how the problem differs from its source
    coalesce(message, summary ->> 'message') AS message,
    try_cast(metadata ->> 'created' AS TIMESTAMP) AS created,  -- UTC
    try_cast(committed AS TIMESTAMP) AS updated,  -- UTC, at the last commit
    try_cast(metadata ->> 'format' AS INTEGER) AS format,
    metadata -> 'versions' AS versions,  -- of the libraries that began the run
    try_cast(summary ->> 'gap' AS DOUBLE) AS gap,  -- relative, between the bound and the policy's cost
    summary ->> 'gap_kind' AS gap_kind,  -- proven, statistical or heuristic
    try_cast(summary ->> 'estimate_iteration' AS INTEGER) AS estimate_iteration,  -- whose policy gap and estimate are of
    CASE WHEN metadata IS NOT NULL THEN coalesce(metadata ->> '$.settings.method', 'paper') END AS method
FROM stored.runs;

-- The first-stage decision at each run's last commit.
CREATE VIEW first_stage AS
WITH decisions AS (
    SELECT run, unnest(summary -> '$.first_stage[*]') AS decision FROM stored.runs
), entries AS (
    SELECT run, decision ->> 'node' AS node,
        try_cast(decision ->> 'realization' AS INTEGER) AS realization,
        try_cast(decision ->> 'probability' AS DOUBLE) AS probability,
        unnest(map_entries(try_cast(decision -> 'values' AS MAP(VARCHAR, DOUBLE)))) AS entry
    FROM decisions
)
SELECT
    run,
    node,
    realization,
    probability,  -- that this decision is the one taken
    entry.key AS variable,
    entry.value AS value
FROM entries;
