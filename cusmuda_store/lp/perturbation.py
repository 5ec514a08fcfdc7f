"""A node's LP with small, random costs on its outgoing state, which break ties between optima at random.

A warm start keeps to one of several tied decisions, and cuts are made only there. Another one may then look as good
and be worse, and a policy that starts from other bases would take it.
"""

from dataclasses import replace

import numpy as np

from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.subproblem import Subproblem

_STRENGTH = 1e-7  # in scaled units: well above the engines' tolerances, and below the least cost


def perturbed(subproblem: Subproblem, scales: Scales) -> Subproblem:
    """It has one more random variable, between -1 and 1, for each outgoing state."""
    columns, first = subproblem.outgoing_columns, len(subproblem.random_variables)
    entries = np.concatenate([subproblem.noise_entries, columns])
    variables = np.concatenate([subproblem.noise_variables, first + np.arange(len(columns))])
    weights = np.concatenate([subproblem.noise_weights, _STRENGTH * scales.unit / scales.columns[columns]])
    order = np.argsort(entries, kind="stable")
    return replace(
        subproblem,
        random_variables=subproblem.random_variables + subproblem.outgoing,
        noise_entries=entries[order],
        noise_variables=variables[order],
        noise_weights=weights[order],
    )
