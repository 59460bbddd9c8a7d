"""What the bid of examples/bid.py really costs over the GEFCom2014 year, by what it is planned on.

Every plan is settled against the measurements by the same causal battery rule.
"""

from collections import defaultdict

import numpy as np

from benchmarks.reduction import forward_selection
from benchmarks.replayed import replayed_year
from examples.bid import DAY_AHEAD_PRICE, Battery, plan, settle
from pvstream.base.arrays import Floats

# Both full-size plans use this many of the day's scenarios: the solver's time grows faster than
# their number.
SCENARIOS = 50
POINT = "Point forecast (the mean)"
INDEPENDENT = f"{SCENARIOS} independent scenarios"
BLOCK_DAYS = 7
RESAMPLES = 2_000


def difference(saved: Floats, base: Floats) -> str:
    """A saving as a share of the base cost, with a 95% interval from resampling runs of days."""
    rng = np.random.default_rng(0)
    firsts = rng.integers(len(base), size=(RESAMPLES, len(base) // BLOCK_DAYS, 1))
    days = (firsts + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1) % len(base)
    low, high = np.quantile(saved[days].sum(1) / base[days].sum(1), [0.025, 0.975])
    return f"{saved.sum() / base.sum():.1%} ({low:.1%} to {high:.1%})" if saved.any() else ""


def main() -> None:
    rng = np.random.default_rng(0)
    costs, energy = defaultdict(list), 0.0
    for day, measured in replayed_year(__doc__):
        step_h = day.step.total_seconds() / 3600
        battery = Battery.for_fleet(float(day.capacities.sum()))
        solar, some = measured.sum(axis=0), day.power[:SCENARIOS]
        equal = np.full(len(some), 1 / len(some))
        reduced = day.reduce(10)
        paths = day.power.reshape(len(day.power), -1)
        central, shares = forward_selection(paths, day.weights, 10)
        views = {
            POINT: ((day.weights @ day.fleet_total())[None], np.ones(1)),
            # The same values at each site and step, with their dependence shuffled away.
            INDEPENDENT: (rng.permuted(some, axis=0).sum(axis=1), equal),
            f"{SCENARIOS} pvstream scenarios": (some.sum(axis=1), equal),
            "10 reduced scenarios": (reduced.fleet_total(), reduced.weights),
            "10 by forward selection": (central.reshape(10, *measured.shape).sum(axis=1), shares),
            "Perfect foresight": (solar[None], np.ones(1)),
        }
        made = float(solar.sum()) * step_h
        energy += made
        for name, (scenarios, weights) in views.items():
            bid, _ = plan(scenarios, weights, battery, step_h)
            costs[name].append(DAY_AHEAD_PRICE * made - settle(bid, solar, battery, step_h))

    point, independent = np.array(costs[POINT]), np.array(costs[INDEPENDENT])
    print("| Planned on | Cost per MWh | Saving on the point forecast | Saving on independent |")
    print("|---|--:|--:|--:|")
    for name, daily in costs.items():
        cost = np.array(daily)
        savings = " | ".join(difference(base - cost, base) for base in (point, independent))
        print(f"| {name} | {cost.sum() / energy:z.3f} | {savings} |")


if __name__ == "__main__":
    main()
