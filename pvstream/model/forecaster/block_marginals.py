"""The two tasks that make one block's marginals. Between them, the fleet averages neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.model.features.builder import DayConditions, FeatureBuilder
from pvstream.model.features.matrix import FeatureMatrix
from pvstream.model.features.recent import RecentWindow
from pvstream.model.features.sky import Sky, read_sky
from pvstream.model.marginals import Regressor
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.climatology import fallback_knots
from pvstream.model.marginals.distribution import KNOTS
from pvstream.model.marginals.run_age import RunAgeModel, weight_of_age
from pvstream.model.marginals.snow import mix_with_cover, snow_cases
from pvstream.solar.sun import Sun


@dataclass(frozen=True, eq=False)
class SiteInputs:
    """What the fleet needs of each site's inputs."""

    sky: Sky
    own: dict[int, Floats]
    """By column, the values of which the models get the neighbours' mean."""
    envelope: Floats
    """As a share of capacity."""
    snow_cases: Ints


@dataclass(frozen=True, eq=False)
class Models:
    """All that turns inputs into quantiles."""

    regressor: Regressor
    calibration: Calibration
    run_age: RunAgeModel | None


def make_inputs(
    features: FeatureBuilder,
    recent: RecentWindow,
    sun: Sun,
    weather: Mapping[str, Floats],
    capacities: Floats,
    needs_climatology: bool,
) -> tuple[SiteInputs, FeatureMatrix, Floats | None]:
    """With the rows come the knots of the forecast without weather, where they are needed."""
    sky, past = read_sky(weather, sun, capacities), recent.before(sun)
    _, rows, own = features.build(
        DayConditions(recent.day, sun, sky, weather, past, recent.skipped_days)
    )
    climate = None
    if needs_climatology or not sky.has_weather.all():
        climate = (fallback_knots(past, sun) * sun.lit[..., None]).astype(np.float32)
    cases = snow_cases(past.covered_days, weather)
    return SiteInputs(sky, own, past.envelope(sun), cases), rows, climate


def make_knots(
    models: Models,
    rows: FeatureMatrix,
    climate: Floats | None,
    hour_angle_rad: Floats,
    extra_age_days: Floats | None,
    snow_chance: Floats,
    capacities: Floats,
    sampled: Mask,
) -> tuple[Floats, Floats]:
    """The (site, step, knot) power, and what to keep of the `sampled` sites' runs of unusual age.

    The latter has rows of site, step, and the first guess's group, knots and inputs.
    """
    shape = (*hour_angle_rad.shape, KNOTS)
    shares = np.zeros(shape, np.float32) if climate is None else climate.copy()
    ratios, aged = models.calibration.apply(models.regressor.predict(rows)), np.empty((0, 2))
    if models.run_age and extra_age_days is not None:
        extra_days = extra_age_days[rows.site, rows.step]
        weight = weight_of_age(extra_days)
        if len(odd := np.flatnonzero(weight)):
            cells, scale = (rows.site[odd], rows.step[odd]), rows.scale[odd]
            usual, angle = shares[cells] / scale[:, None], hour_angle_rad[cells]
            guess = models.run_age.guess(ratios[odd], usual, extra_days[odd], scale, angle)
            corrected = models.run_age.correction.predict(guess)
            ratios[odd] += weight[odd, None] * (corrected - ratios[odd])
            columns = *cells, guess.group, guess.knots, guess.inputs
            aged = np.column_stack([column[sampled[cells[0]]] for column in columns])
    if (chance := snow_chance[rows.site]).any():
        ratios[chance > 0] = mix_with_cover(ratios[chance > 0], chance[chance > 0])
    shares[rows.site, rows.step] = ratios * rows.scale[:, None]
    shares *= capacities[:, None, None]
    return shares, aged
