"""Train the weights that a new state starts from, on simulated plants alone.

python -m benchmarks.pretrain

Each fleet is followed from its first day, so the networks learn what a few days of measurements
are worth. Yield, orientation, shade, haze and the quality of the weather are drawn at random.
"""

import datetime as dt
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit

from pvstream import Config, Site
from pvstream.base.blocks import Blocks
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model import marginals
from pvstream.model.features.builder import DayConditions, FeatureBuilder
from pvstream.model.features.recent import RecentOutput
from pvstream.model.features.sky import read_sky
from pvstream.model.marginals.climatology import PRIOR_OFFSETS
from pvstream.model.marginals.ensemble import MEMBERS, NetworkEnsemble
from pvstream.model.marginals.pretrained import WEIGHTS_FILE, standardised
from pvstream.solar.sun import Geometry

FLEETS, SITES, DAYS = 100, 20, 20
ROUNDS, BATCHES, BATCH_ROWS = 40, 100, 256
INPUTS = """
    cos_zenith low_sun cos_incidence clear_ratio sin_hour_angle physical_ratio clear_sky_index
    index_hour_before index_hour_after index_of_hours index_of_day
    peak_ratio steady_ratio usual_miss middling_ratio high_ratio
    high_ratio_clouded gain_at_this_time corrected_ratio gain_yesterday gain_last_week last_error
    last_error_weight days_measured
""".split()  # noqa: SIM905


def follow_fleet(seed):
    """Rows of the inputs and, last, the target."""
    rng = np.random.default_rng(seed)

    def per_site(low, high):
        return rng.uniform(low, high, (SITES, 1))

    latitude = rng.choice([-1, 1]) * rng.uniform(15, 58)
    facing = 180 * (latitude > 0)
    built = [
        Site(
            name=str(number),
            latitude=latitude + rng.uniform(-8, 8),
            longitude=rng.uniform(-180, 180),
            capacity=1,
            tilt=rng.uniform(10, 40),
            azimuth=(facing + rng.normal(0, 25)) % 360,
        )
        for number in range(SITES)
    ]
    # Some users give no angles.
    unstated = {"tilt": None, "azimuth": None}
    stated = [site.model_copy(update=unstated if rng.random() < 0.35 else {}) for site in built]
    fleet, config = Fleet(built, seed), Config(sites=stated)
    geometry, builder, recent = (
        Geometry(stated),
        FeatureBuilder(config),
        RecentOutput(Blocks(config), 3600),
    )

    is_odd = per_site(0, 1) < 0.25
    size = np.where(is_odd, per_site(0.3, 1.3), np.exp(rng.normal(-0.02, 0.1, (SITES, 1))))
    shade = np.where(per_site(0, 1) < 0.3, per_site(0, 0.35), 0)
    ceiling = np.where(per_site(0, 1) < 0.2, per_site(0.7, 0.9), 2)
    # Weather models are often too sunny and too sure, and some climates are clearer than others.
    optimism, sunniness = np.exp(rng.normal(-0.1, 0.3, (SITES, 1))), np.exp(per_site(-0.9, 0.2))
    brightness, haziness, ripple = per_site(0.93, 1.12), per_site(0.01, 0.1), per_site(0, 0.25)
    noisiness, age_days, days_late = per_site(0, 1), rng.choice([0, 0, 0, 1]), rng.integers(2)
    first = dt.date(2020, 1, 1) + dt.timedelta(int(rng.integers(365)))
    haze, waiting, found = rng.normal(size=(SITES, 1)), [], []
    for date in (first + dt.timedelta(number) for number in range(DAYS)):
        day = config.day.on(date)
        sun = geometry.sun(day)
        clear = np.maximum(fleet.clear_power(date), 1e-6)
        index = np.clip(fleet.observations(date).power / clear, 0, 1.1) ** sunniness
        index *= np.exp(ripple * (1.1 - index) * rng.normal(0, 2, index.shape))
        haze = 0.6 * haze + 0.8 * rng.normal(size=haze.shape)
        is_shaded = (sun.cos_zenith < shade) & (sun.hour_angle_rad < 0)
        power = clear * np.minimum(index, 1.15) * np.exp(haziness * haze) * (1 - 0.7 * is_shaded)
        power = size * np.minimum(power, ceiling)
        forecast = fleet.weather(date, age_days).values["ghi"] / np.maximum(sun.clear_ghi, 1)
        # They also show clouds that come at another hour, or never.
        made_up = gaussian_filter1d(rng.normal(0, 2.4, forecast.shape), 1.5, mode="wrap")
        made_up = noisiness * (made_up + rng.normal(0, 0.7, haze.shape))
        forecast = expit(logit(np.clip(forecast, 0.02, 0.99)) + made_up) ** (sunniness * optimism)
        forecast *= np.exp(rng.normal(0, 0.02, haze.shape))
        weather = {"ghi": sun.clear_ghi * brightness * forecast}

        sky = read_sky(weather, sun, np.ones(SITES))
        features, rows, _ = builder.build(
            DayConditions(day, sun, sky, weather, recent.window(day).before(sun))
        )
        columns = [[feature.name for feature in features].index(name) for name in INPUTS]
        target = power[rows.site, rows.step] / rows.scale
        found.append(np.column_stack([rows.values[:, columns], target]))
        waiting.append((day, sun, power, sky.physical_share, np.ones(power.shape, bool)))
        if len(waiting) > days_late:
            recent.record(*waiting.pop(0))
    return np.vstack(found).astype(np.float32)


def main():
    rows, rng = np.vstack([follow_fleet(seed) for seed in range(FLEETS)]), np.random.default_rng(0)
    moments = {"mean": np.nanmean(rows[:, :-1], 0), "deviation": np.nanstd(rows[:, :-1], 0)}
    inputs, targets = standardised(rows[:, :-1], moments), rows[:, -1:]
    networks = NetworkEnsemble(["constant", *INPUTS], 0.5 + PRIOR_OFFSETS, seed=0)
    for _ in range(ROUNDS):
        drawn = rng.integers(len(rows), size=(BATCHES, MEMBERS, BATCH_ROWS))
        # Real plants are not quite like these, so no input may be relied on too closely.
        noisy = inputs[drawn] + rng.normal(0, 0.08, inputs[drawn[0]].shape).astype(np.float32)
        noisy[..., 0] = 1
        networks.train(noisy, np.ones(inputs.shape[1], bool), targets[drawn])
    path = Path(marginals.__file__).with_name(WEIGHTS_FILE)
    np.savez_compressed(path, inputs=INPUTS, weights=networks.weights.astype(np.float16), **moments)
    print(f"{len(rows):,} rows; wrote {path.name}")


if __name__ == "__main__":
    main()
