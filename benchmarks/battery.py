"""What updates save the controller of examples/battery.py on PVOD.

python -m benchmarks.battery --pvod FOLDER [--output FOLDER]

Every controller starts from the same day-ahead bid, and has the same market, battery and
settlement. Those that replan do so each hour and know the battery's charge. Only their scenarios
differ.
"""

import argparse
import tempfile
from collections import defaultdict

import numpy as np

from benchmarks import pvod
from benchmarks.bidding import difference
from examples import bid
from examples.battery import replan, settle, stored_after
from pvstream import open_day

# The first of the 200, for every plan alike: the solver's time grows faster than their number.
SCENARIOS = 30
UNTRADED, RIVAL = "Nothing: the bid stands", "The day-ahead scenarios"


def controlled(offer, solar, views, battery, step_h):
    """What is sold in the end, when `views` has the scenarios from the first step of each hour."""
    sold, stored, hour = offer.copy(), battery.energy / 2, round(1 / step_h)
    for first, scenarios in views.items():
        weights = np.full(len(scenarios), 1 / len(scenarios))
        sold[first:] = replan(sold[first:], scenarios, weights, battery, stored, step_h)
        stored = stored_after(stored, (solar - sold)[first : first + hour], battery, step_h)
    return sold


def day_costs(output, day, solar):
    step_h = day.step.total_seconds() / 3600
    hours, ahead = range(0, len(solar), round(1 / step_h)), day.fleet_total()[:SCENARIOS]
    views = {
        UNTRADED: {},
        RIVAL: {first: ahead[:, first:] for first in hours},
        "The updates": {
            first: pvod.update_at(output, day.times[first]).fleet_total()[:SCENARIOS]
            for first in hours
        },
        "Perfect foresight": {first: solar[None, first:] for first in hours},
    }
    battery = bid.Battery.for_fleet(float(day.capacities.sum()))
    offer, _ = bid.plan(ahead, np.full(len(ahead), 1 / len(ahead)), battery, step_h)
    for name, view in views.items():
        sold = controlled(offer, solar, view, battery, step_h)
        revenue = settle(offer, sold, solar, battery, step_h)
        yield name, bid.DAY_AHEAD_PRICE * solar.sum() * step_h - revenue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    pvod.add_arguments(parser, required=True)
    costs, energies = defaultdict(list), []
    with tempfile.TemporaryDirectory() as scratch:
        history, output = pvod.replayed(parser.parse_args(), scratch)
        dates = [date for date in pvod.published_days(output) if date >= pvod.FIRST_DAY]
        for date in dates:
            solar = history.observations(date).power.sum(axis=0)
            if np.isfinite(solar).all():
                day = open_day(output, date)
                energies.append(solar.sum() * day.step.total_seconds() / 3600)
                for name, cost in day_costs(output, day, solar):
                    costs[name].append(cost)

    print(f"{len(energies)} of the {len(dates)} days from {dates[0]} are measured whole.\n")
    print("| Replanned on | Cost per MWh | Saving on the bid | Saving on the second row |")
    print("|---|--:|--:|--:|")
    for name, daily in costs.items():
        bases = [np.array(costs[base]) for base in (UNTRADED, RIVAL)]
        savings = " | ".join(difference(base - daily, base) for base in bases)
        print(f"| {name} | {sum(daily) / sum(energies):.3f} | {savings} |")


if __name__ == "__main__":
    main()
