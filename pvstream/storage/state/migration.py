"""Bringing the state of a released format up to the present one."""

import ast

import numpy as np

from pvstream.base.arrays import Floats, Ints, State

# Format 1 stored the models' inputs and the columns of the scores by their place alone.
_INPUTS_BEFORE_EXTRAS = """
    cos_zenith low_sun cos_incidence clear_ratio sin_hour_angle cos_hour_angle lead_time sin_season
    cos_season physical_ratio vendor_ratio clear_sky_index beam_share index_hour_before
    index_hour_after index_of_hours index_of_day index_of_neighbours absorbed_share temp_air
    temp_dew relative_humidity relative_humidity_around cloud_cover cloud_cover_around wind_speed
    wind_u wind_v pressure precipitation precipitation_around snow_depth cloud_liquid_water
    cloud_liquid_water_around cloud_ice_water longwave_down
"""
_INPUTS_AFTER_EXTRAS = """
    middling_ratio high_ratio high_ratio_clouded gain_at_this_time corrected_ratio gain_yesterday
    gain_last_week last_error last_error_of_neighbours last_error_weight site_code_0 site_code_1
    site_code_2 site_code_3 site_code_4 site_code_5
"""
_RING_DAYS = 101
_SCORE_COLUMNS = """
    steps missing stuck night_power impossible curtailed outage dark_weather loss compared_loss
    climatology_loss reliability energy variogram total_cover90 brier_intermittent
    brier_long_lasting brier_gradient
"""


def from_format_1(state: State) -> None:
    """Change a snapshot's state in place. It is a state folder's, or a lone forecaster's."""
    pipeline = state.get("pipeline", state)
    if "forecaster" in pipeline:
        _forecaster(pipeline["forecaster"])
    if "agenda" in pipeline:
        pipeline["agenda"] = _agenda(pipeline["agenda"], pipeline["forecaster"])


def _forecaster(state: State) -> None:
    extras = [f"extra:{name}" for name in ast.literal_eval(state["config"]["fixed"].pop()[1])]
    state["columns"] = [*_INPUTS_BEFORE_EXTRAS.split(), *extras, *_INPUTS_AFTER_EXTRAS.split()]
    state["scores"]["columns"] = _SCORE_COLUMNS.split()
    state["recent"] = _recent_days(**state["recent"])
    state["regressor"] |= {"new_rows": 0, "handover": None}
    state["snow"] = state["sources"] = state["run_age"] = state["updates"] = state["scores"][
        "leads"
    ] = None
    for day in state["open"].values():
        learned = day.pop("learned")
        day |= {
            "power": np.full(learned.shape, np.nan),
            "raw_and_expected": np.full((*learned.shape, 2), np.nan, np.float16),
            "settled": learned,
            "given": None,
            "snow_cases": np.zeros(len(learned), np.int64),
            "run_age_days": None,
            "is_heard": learned.any(1),
            "has_dusk": np.zeros(len(learned), bool),
            "is_trained": bool(np.isfinite(day["normal_scores"]).any()),
            # What a revision replaced was not kept.
            "is_late": day["revision"] > 0,
            "deadline_knots": None,
        }


def _recent_days(step_numbers: Ints, values: Floats) -> State:
    """The ring of (layer, site, step), as (site, layer, step) for each UTC day."""
    steps, days = len(step_numbers) // _RING_DAYS, {}
    for day in np.unique(step_numbers[step_numbers > np.iinfo(np.int64).min] // steps).tolist():
        slots = slice(day % _RING_DAYS * steps, (day % _RING_DAYS + 1) * steps)
        is_own = step_numbers[slots] // steps == day
        days[str(day)] = np.where(is_own, values[..., slots], np.nan).transpose(1, 0, 2).copy()
    return {"days": days}


def _agenda(state: State, forecaster: State) -> State:
    as_scheduled = {
        "origin_s": 0,
        "plan_digest": 0,
        "is_missed": False,
        "is_early": False,
        "is_provisional": False,
    }
    return {
        "present": forecaster["last_issued"],
        "last_origin": None,
        "weather_days": state["weather_days"],
        "has_new_weather": sorted(state["wanting"]),
        "standing": {
            day: as_scheduled | {"short_of_weather": state["wanting"].get(day, [[]])[0]}
            for day in sorted(forecaster["open"])
        },
        "backlog": {"days": state["unlearned"], "learned": state["learned"]},
    }
