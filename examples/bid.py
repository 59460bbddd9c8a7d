"""Bid a fleet with a battery into the day-ahead market, from a pvstream output folder alone.

    python bid.py OUTPUT [DAY] [--wait SECONDS] [--reduce N] [--to FOLDER [--if-new]]

A two-stage linear programme. First stage: the power sold in each step, the same in every
scenario. Second stage, in each scenario: the battery's response and the imbalance that is left.
Prices are per hour of one unit of power, so per MWh if the sites' capacities are in MW.
"""

import argparse
import hashlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pvstream import OutputError, open_day

Floats = NDArray[np.floating]

# Made-up prices. Energy left in the battery at the day's end is worth the day-ahead price.
DAY_AHEAD_PRICE = 50.0
SHORTFALL_PRICE = 80.0
SURPLUS_PRICE = 30.0


@dataclass(frozen=True)
class Battery:
    """It starts each day half full. `efficiency` applies on the way in and on the way out."""

    power: float
    energy: float
    efficiency: float = 0.95

    @classmethod
    def for_fleet(cls, capacity: float) -> Self:
        """Two hours at a quarter of the fleet's capacity."""
        return cls(power=capacity / 4, energy=capacity / 2)


def plan(solar: Floats, weights: Floats, battery: Battery, step_h: float) -> tuple[Floats, float]:
    """The bid with the highest expected revenue, and that revenue. `solar` is (scenario, step)."""
    # Not at the top: most runs with --if-new solve nothing, and SciPy is slow to load.
    from scipy import sparse
    from scipy.optimize import linprog

    bid = np.zeros(solar.shape[1])
    # Nothing is sold in the dark, which halves the programme.
    lit = solar.any(axis=0)
    if not lit.any():
        return bid, 0.0
    # The solver's tolerances are absolute, so it gets power in units of the day's peak.
    unit = float(solar.max())
    supply = solar[:, lit].astype(float) / unit
    scenarios, steps = supply.shape
    start = np.zeros_like(supply)
    start[:, 0] = battery.energy / 2 / unit

    each = sparse.eye_array(supply.size)
    shared = sparse.kron(np.ones((scenarios, 1)), sparse.eye_array(steps))
    change = sparse.kron(
        sparse.eye_array(scenarios), sparse.eye_array(steps) - sparse.eye_array(steps, k=-1)
    )
    stored_in, drawn_out = step_h * battery.efficiency, step_h / battery.efficiency
    # Columns: bid, then for each scenario and step: charge, discharge, stored, shortfall, surplus.
    balances = sparse.block_array(
        [
            [shared, each, -each, None, -each, each],
            [None, -stored_in * each, drawn_out * each, change, None, None],
        ]
    )
    hours = np.repeat(weights, steps) * step_h
    at_end = np.outer(weights, np.arange(steps) == steps - 1).ravel()
    revenue = np.concatenate(
        [
            np.full(steps, DAY_AHEAD_PRICE * step_h),
            np.zeros(2 * supply.size),
            DAY_AHEAD_PRICE * at_end,
            -SHORTFALL_PRICE * hours,
            SURPLUS_PRICE * hours,
        ]
    )
    limits = np.array([np.inf, battery.power, battery.power, battery.energy, np.inf, np.inf])
    upper = np.repeat(limits / unit, [steps] + 5 * [supply.size])
    solution = linprog(  # type: ignore[call-overload]  # its stubs lack sparse matrices
        -revenue,
        A_eq=balances,
        b_eq=np.concatenate([supply.ravel(), start.ravel()]),
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        method="highs",
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    bid[lit] = np.maximum(solution.x[:steps], 0) * unit
    return bid, -solution.fun * unit - DAY_AHEAD_PRICE * battery.energy / 2


def settle(bid: Floats, solar: Floats, battery: Battery, step_h: float) -> float:
    """The revenue of a bid when the battery meets each step's gap, knowing nothing of the next."""
    stored, revenue = battery.energy / 2, 0.0
    for sold, made in zip(bid.tolist(), solar.tolist(), strict=True):
        excess, deficit = max(made - sold, 0), max(sold - made, 0)
        charge = min(excess, battery.power, (battery.energy - stored) / battery.efficiency / step_h)
        discharge = min(deficit, battery.power, stored * battery.efficiency / step_h)
        stored += (charge * battery.efficiency - discharge / battery.efficiency) * step_h
        revenue += step_h * (
            DAY_AHEAD_PRICE * sold
            + SURPLUS_PRICE * (excess - charge)
            - SHORTFALL_PRICE * (deficit - discharge)
        )
    return revenue + DAY_AHEAD_PRICE * (stored - battery.energy / 2)


def write_whole(path: Path, text: str) -> None:
    """Neither a reader nor a power cut finds the file half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description="Bid a fleet with a battery, a day ahead.")
    parser.add_argument("output", type=Path, help="pvstream's output folder")
    parser.add_argument("day", nargs="?", default="latest", help="YYYY-MM-DD (default: latest)")
    parser.add_argument("--wait", type=float, default=0, metavar="SECONDS", help="for the day")
    parser.add_argument("--reduce", type=int, metavar="N", help="plan on N scenarios")
    parser.add_argument("--to", type=Path, metavar="FOLDER", help="write DAY.csv there, not stdout")
    parser.add_argument("--if-new", action="store_true", help="unless FOLDER's last bid is on it")
    arguments = parser.parse_args()
    if arguments.if_new and arguments.to is None:
        parser.error("--if-new needs --to")
    try:
        day = open_day(arguments.output, arguments.day, wait_s=arguments.wait)
        if arguments.reduce is not None:
            day = day.reduce(arguments.reduce)
    except OutputError as error:
        parser.exit(2, f"error: {error}\n")

    # The revision alone would not do: a day issued from a new state is revision 0 again.
    forecast = f"{day.date} {day.revision} {hashlib.sha256(day.power.tobytes()).hexdigest()}\n"
    if arguments.if_new:
        last = arguments.to / ".last-forecast"
        if last.exists() and last.read_text() == forecast:
            return

    battery = Battery.for_fleet(float(day.capacities.sum()))
    bid, revenue = plan(day.fleet_total(), day.weights, battery, day.step.total_seconds() / 3600)
    rows = (f"{time}Z,{power:.6g}\n" for time, power in zip(day.times, bid, strict=True))
    text = "time,bid\n" + "".join(rows)
    if arguments.to is None:
        sys.stdout.write(text)
    else:
        write_whole(arguments.to / f"{day.date}.csv", text)
    if arguments.if_new:
        write_whole(last, forecast)
    print(f"{day.date}, revision {day.revision}: expected revenue {revenue:.2f}", file=sys.stderr)


if __name__ == "__main__":
    main()
