"""Steer a fleet with a battery through the day, from the updates in a pvstream output folder.

    python -m examples.battery OUTPUT [ORIGIN] --charge SHARE [--sold FILE] > NEW_FILE

Run it at each origin. It plans the next hours on the update's scenarios, trades the steps whose
gate closes before the next run, and prints the power now sold for the day. Give that to the next
run as `--sold`. The day's first run starts from the bid of bid.py. Between runs the battery meets
the gap between the output and what is sold.
"""

import argparse
import csv
import math
import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from examples import bid
from examples.bid import DAY_AHEAD_PRICE, SHORTFALL_PRICE, SURPLUS_PRICE, Battery, Floats
from pvstream import OutputError, PublishedDay, open_day, open_forecast

# A made-up intraday market: buying costs this much more than a day ahead, and selling earns less.
TRADING_COST = 5.0
GATE_H = 0.5
LOOK_AHEAD_H = 4.0


def replan(
    sold: Floats,
    solar: Floats,
    weights: Floats,
    battery: Battery,
    stored: float,
    step_h: float,
    every_h: float = 1.0,
) -> Floats:
    """`sold` after this run's trades. It and `solar`, (scenario, step), begin at the origin."""
    gate = math.ceil(GATE_H / step_h)
    binding = slice(gate, gate + math.ceil(every_h / step_h))
    ahead = max(math.ceil(LOOK_AHEAD_H / step_h), binding.stop)
    sold, solar = sold.copy(), solar[:, : min(ahead, len(sold))]
    if sold[binding].any() or solar[:, binding].any():
        trades = best_trades(sold[:ahead], solar, weights, battery, stored, step_h, gate)
        sold[binding] += trades[binding]
    return sold


def best_trades(
    sold: Floats,
    solar: Floats,
    weights: Floats,
    battery: Battery,
    stored: float,
    step_h: float,
    gate: int,
) -> Floats:
    """The further sales, from step `gate` on, with the highest expected revenue.

    They are the same in every scenario, while the battery and the imbalance follow each one.
    """
    # The solver's tolerances are absolute, so it gets power in units of the peak.
    unit = float(max(solar.max(), sold.max())) or 1.0
    gaps = (solar - sold) / unit
    scenarios, steps = gaps.shape
    start = np.zeros_like(gaps)
    start[:, 0] = stored / unit

    each = sparse.eye_array(gaps.size)
    shared = sparse.kron(np.ones((scenarios, 1)), sparse.eye_array(steps))
    change = sparse.kron(
        sparse.eye_array(scenarios), sparse.eye_array(steps) - sparse.eye_array(steps, k=-1)
    )
    stored_in, drawn_out = step_h * battery.efficiency, step_h / battery.efficiency
    # Columns: sale, purchase, then by scenario: charge, discharge, stored, shortfall, surplus.
    balances = sparse.block_array(
        [
            [shared, -shared, each, -each, None, -each, each],
            [None, None, -stored_in * each, drawn_out * each, change, None, None],
        ]
    )
    hours = np.repeat(weights, steps) * step_h
    revenue = np.concatenate(
        [
            np.full(steps, (DAY_AHEAD_PRICE - TRADING_COST) * step_h),
            np.full(steps, -(DAY_AHEAD_PRICE + TRADING_COST) * step_h),
            np.zeros(2 * gaps.size),
            DAY_AHEAD_PRICE * np.outer(weights, np.arange(steps) == steps - 1).ravel(),
            -SHORTFALL_PRICE * hours,
            SURPLUS_PRICE * hours,
        ]
    )
    is_open = np.arange(steps) >= gate
    limits = np.repeat([battery.power, battery.power, battery.energy, np.inf, np.inf], gaps.size)
    # No more is bought back than was sold.
    upper = np.concatenate([np.where(is_open, np.inf, 0), is_open * sold, limits]) / unit
    solution = linprog(
        -revenue,
        A_eq=balances,
        b_eq=np.concatenate([gaps.ravel(), start.ravel()]),
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        method="highs",
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    return np.maximum((solution.x[:steps] - solution.x[steps : 2 * steps]) * unit, -sold)


def stored_after(stored: float, gaps: Floats, battery: Battery, step_h: float) -> float:
    """The energy left once the battery has met each step's output less its sales, if it can."""
    for gap in np.clip(gaps, -battery.power, battery.power).tolist():
        stored += step_h * (gap * battery.efficiency if gap > 0 else gap / battery.efficiency)
        stored = min(max(stored, 0), battery.energy)
    return stored


def settle(offer: Floats, sold: Floats, solar: Floats, battery: Battery, step_h: float) -> float:
    """A day's revenue, where `offer` was sold a day ahead and each step was traded at most once."""
    trading = TRADING_COST * step_h * float(np.abs(sold - offer).sum())
    return bid.settle(sold, solar, battery, step_h) - trading


def read_sold(path: Path, day: PublishedDay) -> Floats:
    """The power sold in each step of a day, from a file that this script or bid.py has written."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file, restval=""))
    if [row.get("time") for row in rows] != [f"{time}Z" for time in day.times]:
        raise ValueError(f"{path}: its times are not the steps of {day.date}")
    try:
        sold = np.array([float(row["bid"]) for row in rows])
    except (KeyError, ValueError):
        sold = np.array([np.nan])
    if not (np.isfinite(sold) & (sold >= 0)).all():
        raise ValueError(f"{path}: each row needs a bid of 0 or more")
    return sold


def main() -> None:
    parser = argparse.ArgumentParser(description="Trade a fleet with a battery through the day.")
    add = parser.add_argument
    add("output", type=Path, help="pvstream's output folder")
    add("origin", nargs="?", default="latest", help="such as 20240613T0800Z (default: latest)")
    add("--charge", type=float, required=True, metavar="SHARE", help="of the battery, 0 to 1")
    add("--sold", type=Path, metavar="FILE", help="from the last run (default: the day-ahead bid)")
    add("--every", type=float, default=1, metavar="HOURS", help="until the next run (default: 1)")
    add("--wait", type=float, default=0, metavar="SECONDS", help="for the update")
    add("--reduce", type=int, default=20, metavar="N", help="plan on N scenarios (default: 20)")
    arguments = parser.parse_args()
    if not (0 <= arguments.charge <= 1 and 0 < arguments.every <= 24):
        parser.error("--charge must be from 0 to 1, and --every above 0 and at most 24")
    try:
        update = open_forecast(arguments.output, arguments.origin, wait_s=arguments.wait)
        update = update.reduce(arguments.reduce)
        day = open_day(arguments.output, update.date).reduce(arguments.reduce)
        sold = read_sold(arguments.sold, day) if arguments.sold else None
    except (OutputError, OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")

    battery = Battery.for_fleet(float(day.capacities.sum()))
    step_h, left = day.step.total_seconds() / 3600, day.times >= update.times[0]
    if sold is None:
        sold, _ = bid.plan(day.fleet_total(), day.weights, battery, step_h)
    stored, solar = arguments.charge * battery.energy, update.fleet_total()
    sold[left] = replan(sold[left], solar, update.weights, battery, stored, step_h, arguments.every)
    rows = (f"{time}Z,{power:.6g}\n" for time, power in zip(day.times, sold, strict=True))
    sys.stdout.write("time,bid\n" + "".join(rows))


if __name__ == "__main__":
    main()
