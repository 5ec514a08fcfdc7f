-- Cuts as functions of the state. A state `x` is a list in the order of the view `states`, and `k` an iteration: by
-- default the last.

-- The entries of cuts.slope, by the name of their state.
CREATE VIEW cut_slopes AS
SELECT
    run,
    iteration,
    cuts.stage,
    node,
    realization,
    cut,
    kind,
    unnest(states) AS name,
    unnest(slope) AS slope
FROM cuts JOIN nodes USING (run, node);

-- The entries of trial_points.state, by name.
CREATE VIEW point_states AS
SELECT
    run,
    iteration,
    trial_points.stage,
    node,
    point,
    unnest(states) AS name,
    unnest(state) AS value
FROM trial_points JOIN nodes USING (run, node);

-- Wherever an argument is used, the columns around it begin with an underscore. A caller's own `run`, `node`, `point`,
-- `cut` or `state` can then be the argument, and is not taken for one of them.
CREATE MACRO _cuts_of(run_name, node_name) AS TABLE
FROM cuts AS _c(_run, _iteration, _stage, _node, _realization, _cut, _kind, _intercept, _slope, _imported)
WHERE _run = run_name AND _node = node_name::VARCHAR;

CREATE MACRO _decisions_of(run_name, node_name) AS TABLE
FROM selections AS _s(_run, _iteration, _stage, _node, _realization, _cut, _selected, _point, _reason)
WHERE _run = run_name AND _node = node_name::VARCHAR;

CREATE MACRO _points_of(run_name, node_name) AS TABLE
FROM trial_points AS _p(_run, _iteration, _stage, _node, _point, _state)
WHERE _run = run_name AND _node = node_name::VARCHAR;

CREATE MACRO _method_of(run_name) AS TABLE
FROM (
    SELECT r.run AS _run, CASE r.sense WHEN 'max' THEN -1 ELSE 1 END AS _sign, r.tie_tolerance AS _tolerance,
        coalesce(try_cast(r.settings ->> 'tie_unit' AS DOUBLE), 1) AS _unit,
        coalesce(r.risk, 'expectation') AS _risk
    FROM runs AS r
)
WHERE _run = run_name;

CREATE MACRO _statuses(run_name, node_name, k) AS TABLE
SELECT * FROM _cuts_of(run_name, node_name) JOIN (
    SELECT _realization, _cut, arg_max(_selected, _iteration) AS _active
    FROM _decisions_of(run_name, node_name) WHERE k IS NULL OR _iteration <= k
    GROUP BY _realization, _cut
) USING (_realization, _cut);

-- The highest active cut of each realization, with the weight that the run's risk measure gives it at this state: the
-- worst of the logged weights and of _exact_weights. The package defines that function, which gives the weights of a
-- measure that has rows in the LPs, and the probabilities for any other.
CREATE MACRO _supporting_cuts(run_name, node_name, x, k) AS TABLE
WITH _heights AS (
    SELECT *, _intercept + _dot(_slope, x::DOUBLE[]) AS _height
    FROM _statuses(run_name, node_name, k) JOIN _method_of(run_name) USING (_run) WHERE _active
), _tops AS (
    SELECT _heights.*, coalesce(_probability, 1) AS _p
    FROM _heights LEFT JOIN realizations AS _r(_run, _stage, _node, _realization, _probability)
        USING (_run, _node, _realization)
    WHERE _kind = 'optimality'
    QUALIFY row_number() OVER (PARTITION BY _realization ORDER BY _sign * _height DESC, _cut) = 1
), _outcomes AS (
    SELECT any_value(_risk) AS _measure, any_value(_stage) AS _at,
        list(_sign * _height ORDER BY _realization) AS _costs, list(_p ORDER BY _realization) AS _ps
    FROM _tops HAVING sum(_p) > 1 - 1e-9
), _candidates AS (
    SELECT _exact_weights(_measure, _at, _costs, _ps) AS _weights, 0::DOUBLE AS _penalty, 0 AS _since FROM _outcomes
    UNION ALL
    SELECT _weights, _penalty, _iteration FROM risk_weights AS _w(_run, _iteration, _stage, _node, _of, _weights, _penalty)
    WHERE _run = run_name AND _node = node_name::VARCHAR AND _of = 'realizations' AND (k IS NULL OR _iteration <= k)
), _worst AS (
    SELECT _weights, _penalty FROM _candidates, _outcomes
    QUALIFY row_number() OVER (ORDER BY _dot(_weights, _costs) - _penalty DESC, _since, _weights) = 1
)
SELECT _run, _node, _height - _sign * _penalty AS _height, _slope, _weights[greatest(_realization, 1)] AS _weight,
    NOT EXISTS (FROM _heights AS _h WHERE _h._kind = 'feasibility' AND _h._height > 1e-7) AS _feasible
FROM _tops, _worst;

-- A node's value at any incoming state, by its active cuts: the mean over its realizations, or their risk.
-- No row if a realization has no cut yet.
CREATE MACRO value_at(run_name, node_name, x, k := NULL) AS TABLE
SELECT
    sum(_weight * _height) AS value,  -- a bound on the true value: from below when minimising
    list_reduce(
        list(list_transform(_slope, lambda s: _weight * s)),
        lambda a, b: list_transform(a, lambda s, i: s + b[i])
    ) AS slope,  -- ordered as in the view `states`
    bool_and(_feasible) AS feasible  -- false if a feasibility cut rules the state out
FROM _supporting_cuts(run_name, node_name, x, k)
HAVING count(*) > 0;

-- The slopes of value_at by name: what one more unit of each state adds to the objective. For a reservoir whose
-- costs are minimised, the water value is minus the slope.
CREATE MACRO slopes_at(run_name, node_name, x, k := NULL) AS TABLE
SELECT
    _position::INTEGER AS position,
    _name AS name,
    sum(_weight * _entry) AS slope
FROM (
    SELECT _weight, generate_subscripts(_slope, 1) AS _position, unnest(_slope) AS _entry, unnest(_n.states) AS _name
    FROM _supporting_cuts(run_name, node_name, x, k) JOIN nodes AS _n ON _n.run = _run AND _n.node = _node
)
GROUP BY _position, _name
ORDER BY _position;

-- The cuts made up to iteration k that tie for highest at a trial point (lowest, when maximising), within the run's
-- tie tolerance.
CREATE MACRO tied_cuts(run_name, node_name, point_number, k := NULL) AS TABLE
WITH _heights AS (
    SELECT _c.*, _sign, _tolerance, _unit, _intercept + _dot(_slope, _state) AS _height,
        max(_sign * _height) OVER (PARTITION BY _realization) AS _top
    FROM _statuses(run_name, node_name, k) AS _c JOIN _method_of(run_name) USING (_run) JOIN _points_of(run_name, node_name) USING (_run)
    WHERE _point = point_number AND _kind = 'optimality' AND NOT _imported
)
SELECT
    _realization AS realization,
    _cut AS cut,
    _iteration AS iteration,  -- that made the cut
    _height AS height,  -- at the point
    _top - _sign * _height AS gap,  -- to the highest cut
    _active AS active  -- after iteration k
FROM _heights
WHERE _top - _sign * _height <= _tolerance * greatest(_unit, abs(_top))
ORDER BY _realization, _cut;

-- Every decision on one cut, with the trial point that caused it. With multicut, on that cut of each realization.
CREATE MACRO cut_history(run_name, node_name, cut_number) AS TABLE
WITH _changes AS (
    SELECT _d.*, _state, _intercept + _dot(_slope, _state) AS _height
    FROM _decisions_of(run_name, node_name) AS _d JOIN _cuts_of(run_name, node_name) USING (_realization, _cut)
    LEFT JOIN _points_of(run_name, node_name) USING (_point)
    WHERE _cut = cut_number
), _rivals AS (
    SELECT _changes._realization, _changes._iteration, _c._cut AS _leader,
        _c._intercept + _dot(_c._slope, _state) AS _top
    FROM _changes JOIN _cuts_of(run_name, node_name) AS _c ON _c._realization = _changes._realization AND _c._cut <= _point
    JOIN _method_of(run_name) AS _m ON _m._run = _c._run
    WHERE _c._kind = 'optimality' AND NOT _c._imported AND _reason <> 'feasibility'
    QUALIFY row_number() OVER (
        PARTITION BY _changes._realization, _changes._iteration ORDER BY _sign * _top DESC, _leader
    ) = 1
)
SELECT
    _realization AS realization,
    _iteration AS iteration,
    _selected AS selected,
    _reason AS reason,
    _point AS point,  -- that caused the decision; for `overtaken` also the number of the cut that displaced it
    _state AS state,  -- of that point
    _height AS height,  -- of the cut at that state
    _leader AS top_cut,  -- the highest cut there when the point arrived (the lowest, when maximising)
    _top AS top_height
FROM _changes LEFT JOIN _rivals USING (_realization, _iteration)
ORDER BY _realization, _iteration;
