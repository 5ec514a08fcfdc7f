"""Problems with convex costs whose optima are known in closed form."""

import numpy as np

import cusmuda_store as cs


def regulator(states=2, stages=4, realizations=3, seed=0, discount=None):
    """A linear-quadratic regulator, and its optimum by Riccati's recursion. With a discount, it repeats for ever."""
    rng = np.random.default_rng(seed)
    A, B = 0.8 * np.eye(states) + rng.normal(0, 0.2, (states, states)), rng.normal(0, 1, (states, states))
    Q, R = (root @ root.T + 0.2 * np.eye(states) for root in rng.normal(0, 0.7, (2, states, states)))
    shocks, start = rng.normal(0, 0.5, (realizations, states)), rng.uniform(1, 3, states)
    shocks -= shocks.mean(axis=0)
    model = cs.Model("regulator", discount=discount or 1.0)
    for _ in range(stages):
        stage = model.stage()
        x, u = stage.state("x", initial=start, index=states), stage.control("u", index=states)
        seen = x.incoming + stage.noise("shock", shocks, index=states)
        stage.constraint(x.outgoing == A @ seen + B @ u)
        stage.objective(seen @ Q @ seen + u @ R @ u)
    if discount:
        model.repeat()
    P, constant = np.zeros_like(Q), 0.0
    for _ in range(1000 if discount else stages):
        P, constant = (discount or 1.0) * P, (discount or 1.0) * constant
        P = Q + A.T @ P @ A - A.T @ P @ B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        constant += np.mean([shock @ P @ shock for shock in shocks])
    return model.build(), start @ P @ start + constant


def consumption(stages=6, wealth=100.0, discount=0.95, returns=(0.85, 1.05, 1.3)):
    """Under log utility a fixed share of the wealth is consumed, whatever the returns."""
    model = cs.Model("consumption", sense="max", discount=discount)
    for _ in range(stages):
        stage = model.stage()
        saved, consumed = stage.state("wealth", initial=wealth, lower=0), stage.control("consumed", lower=0)
        stage.constraint(saved.outgoing + consumed == stage.noise("return", returns) * saved.incoming)
        stage.objective(cs.log(consumed))
    weight, constant = 0.0, 0.0  # the value is weight * log(wealth) + constant
    for _ in range(stages):
        later, weight = discount * weight, 1 + discount * weight
        constant = discount * constant - weight * np.log(weight) + (later and later * np.log(later))
        constant += weight * np.log(returns).mean()
    return model.build(), weight * np.log(wealth) + constant


def portfolio(assets=20, stages=12, realizations=20, seed=0):
    """Trading moves prices, so a trade costs in proportion to its square. The final wealth is maximised."""
    rng = np.random.default_rng(seed)
    impact, model = rng.uniform(0.001, 0.01, assets), cs.Model("impact", sense="max")
    for number in range(stages):
        stage = model.stage()
        held, cash = stage.state("held", initial=0, lower=0, index=assets), stage.state("cash", initial=100, lower=0)
        trade = stage.control("trade", index=assets)
        returns = 1.01 + rng.normal(0, 0.02, (realizations, 1)) + rng.normal(0, 0.05, (realizations, assets))
        grown = stage.noise("return", returns, index=assets) * held.incoming if number else held.incoming
        stage.constraint(held.outgoing == grown + trade)
        stage.constraint(cash.outgoing + trade.sum() + impact @ trade**2 <= 1.002 * cash.incoming)
        if number == stages - 1:
            stage.objective(cash.outgoing + held.outgoing.sum())
    return model.build()
