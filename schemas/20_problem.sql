-- A run's own copy of its problem: one Parquet file for each table. Tables under `stored` have no view.

-- The nodes of the problem's graph, sorted by stage.
CREATE TABLE nodes (
    stage INTEGER NOT NULL,          -- the number of nodes on the longest path to it; with cycles, on the shortest
    node VARCHAR NOT NULL,
    subproblem INTEGER NOT NULL,     -- nodes with the same number share their LP
    variables INTEGER NOT NULL,      -- columns of the LP, without the incoming states
    constraints INTEGER NOT NULL,
    nonzeros BIGINT NOT NULL,
    realizations INTEGER NOT NULL,
    states VARCHAR[] NOT NULL,       -- the names of its incoming states
    random_variables VARCHAR[] NOT NULL,
    successors VARCHAR[] NOT NULL,   -- the nodes that may follow it
    transitions DOUBLE[] NOT NULL    -- their probabilities; a sum below 1 discounts the future
);

-- The outcomes of each node's noise.
CREATE TABLE realizations (
    stage INTEGER NOT NULL,
    node VARCHAR NOT NULL,
    realization INTEGER NOT NULL,
    probability DOUBLE NOT NULL,
    noise DOUBLE[] NOT NULL          -- ordered as nodes.random_variables
);

-- The names of the entries of trial_points.state and cuts.slope.
CREATE VIEW states AS
SELECT
    run,
    stage,
    node,
    generate_subscripts(states, 1)::INTEGER AS position,  -- in the list, from 1
    unnest(states) AS name
FROM nodes;

-- One row.
CREATE TABLE stored.problem (
    name VARCHAR NOT NULL,
    sense VARCHAR NOT NULL,
    states VARCHAR[] NOT NULL,
    initial_state DOUBLE[] NOT NULL,
    first_nodes VARCHAR[] NOT NULL,
    first_probabilities DOUBLE[] NOT NULL,
    notes VARCHAR[] NOT NULL,
    scenario_lengths BIGINT[] NOT NULL,  -- how many rows of stored.visits each validation scenario takes
    source_sha256 VARCHAR,
    dates VARCHAR[],  -- when each stage begins, in ISO 8601
    time_zone VARCHAR,
    cost_unit VARCHAR,
    unit_names VARCHAR[],  -- the variables that `units` belong to
    units VARCHAR[],
    title_names VARCHAR[],  -- the variables that `titles` are plain words for
    titles VARCHAR[],
    by_snapshot VARCHAR[]  -- the indexed variables whose first label is a moment within the stage
);

-- The steps of the validation scenarios, one scenario after the other.
CREATE TABLE stored.visits (
    node VARCHAR NOT NULL,
    random_variables VARCHAR[] NOT NULL,
    noise DOUBLE[] NOT NULL
);

-- The distinct LPs, in the order of their numbers. Positions in these lists count from 0.
CREATE TABLE stored.subproblems (
    variables VARCHAR[] NOT NULL,
    constraints VARCHAR[] NOT NULL,
    incoming VARCHAR[] NOT NULL,            -- names of states
    incoming_variables VARCHAR[] NOT NULL,  -- what the model calls their incoming values
    outgoing VARCHAR[] NOT NULL,            -- names of states
    outgoing_columns BIGINT[] NOT NULL,     -- the variables that they leave through
    random_variables VARCHAR[] NOT NULL,
    rows BIGINT[] NOT NULL,                 -- the matrix's pattern
    columns BIGINT[] NOT NULL,              -- the variables, then the incoming states
    data DOUBLE[] NOT NULL,                 -- costs, offset, lower, upper, row lower, row upper, matrix entries
    noise_entries BIGINT[] NOT NULL,        -- term i adds noise_weights[i] * noise[noise_variables[i]]
    noise_variables BIGINT[] NOT NULL,      -- to data[noise_entries[i]]
    noise_weights DOUBLE[] NOT NULL,
    integers BIGINT[],                      -- the variables that take whole numbers
    curve_heights BIGINT[],                 -- convex costs: each of these variables is at least a function
    curve_arguments BIGINT[],               -- of one of these, a, which an exponent p names: |a|^p above 1,
    curve_exponents DOUBLE[]                -- a^p below 0, -a^p between, -log(a) for 0, and exp(a) for inf
);
