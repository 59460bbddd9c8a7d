"""Which column of a table holds what."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import KEY_COLUMNS, MEASURED, PLUS, InputConfig, Label
from pvstream.config.section import suggestion
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import (
    NameIndex,
    normalize,
    quote,
    quote_some,
    section_name,
    site_index,
    split_unit,
)

_SITE = "{site}"
TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date/time", "valid_time")
PLAN_VARIABLES = ("available", "limit")
# These mark a row as the header, though their columns are found by their cells.
_HEADER_WORDS = ("zoneid", "zeit", "uhrzeit", "zeitstempel", "datum", "fecha", "hora", "heure")
_START_WORDS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "anfang", "van"}
_START_WORDS |= {"startzeit", "starttime", "début", "debut", "desde", "inicio", "inizio"}
_END_WORDS = {"end", "ending", "ended", "to", "until", "till", "bis", "ende", "endzeit", "tot"}
_END_WORDS |= {"endtime", "stop", "fin", "hasta", "fine"}
# Words in a file's name which say that it may not hold measured power.
_FORECAST_WORDS = NameIndex(("forecast", "forecasts", "predicted", "prediction", "predictions"))
_ESTIMATE_WORDS = NameIndex((*_FORECAST_WORDS.names, "estimate", "estimates"))
_OTHER_WORDS = NameIndex(
    (
        *("weather", "nwp", "irradiance", "irradiation", "radiation", "poa", "gti", "temp"),
        *("temperature", "cloud", "clouds", "wind", "humidity", "curtailment", "availability"),
    )
)


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of one table that hold weather, observations or plans."""

    settings: InputConfig
    long: dict[str, list[int]] = field(default_factory=dict)
    """Variable: its column, or several to be summed."""
    wide: dict[str, dict[str, int]] = field(default_factory=dict)
    """Variable: site: its column."""
    unknown_sites: list[int] = field(default_factory=list)
    """Columns that seem to be for sites which the configuration does not have."""
    is_plan: bool = False

    @property
    def section(self) -> str:
        """`weather` or `observations`."""
        return section_name(self.settings)

    @property
    def columns(self) -> list[int]:
        """Every column of values."""
        per_site = (column for by_site in self.wide.values() for column in by_site.values())
        return [*(column for summed in self.long.values() for column in summed), *per_site]


def stated_label(heading: str) -> Label | None:
    """Which end of an interval a heading says that its stamps mark.

    >>> stated_label("PeriodEnd"), stated_label("Hour beginning (UTC)"), stated_label("time")
    ('end', 'start', None)
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=period)|(?<=interval))", " ", heading)
    words = set(re.findall(r"[^\W\d_]+", spaced.casefold()))
    is_start, is_end = bool(words & _START_WORDS), bool(words & _END_WORDS)
    return None if is_start == is_end else "start" if is_start else "end"


def source_of_file(place: str, config: Config) -> str:
    """The source whose `files` fit a file's name, or "". A sheet or member may follow it."""
    names = [
        PurePath(part.removeprefix("file ").strip("'")).name
        for part in (place, *re.split(r"[,:] ", place))
    ]
    found = [name for name, own in config.weather.sources.items() if any(map(own.has_file, names))]
    if len(found) > 1:
        raise InputError(f"{place}: its name fits the `files` of the sources {quote_some(found)}")
    return found[0] if found else ""


def for_source(config: Config, source: str) -> Config:
    """`config` with a source's own settings as those of the weather."""
    return config.model_copy(update={"weather": config.weather.of_source(source)})


def wanted_names(config: Config) -> Callable[[str], bool]:
    """A test of whether a cell could be the name of a column that is read."""
    sections = (config.weather, config.observations, *config.weather.sources.values())
    theirs = [heading for settings in sections for heading in settings.headings]
    ours = [*config.weather.variables, *MEASURED, *KEY_COLUMNS, *TIME_NAMES, *_HEADER_WORDS]
    ours += [*PLAN_VARIABLES, "start", "end", "period_start", "period_end", "pv_estimate"]
    # Export details often name a source, above the true header.
    names = {normalize(name) for name in (*ours, *theirs) if name} - {"source"}
    patterns = [_pattern(name) for name in theirs if _SITE in name and name != _SITE]
    sites = site_index(config)
    return lambda cell: (
        normalize(cell) in names
        or sites.find(cell) is not None
        or any(form.fullmatch(cell) for form in patterns)
    )


def find_layouts(table: Table, titles: Sequence[str], config: Config) -> list[Layout]:
    """The weather and the observations in a table, or else its plans. All may be absent."""
    config = for_source(config, source_of_file(table.source, config))
    weather, observations = Layout(config.weather), Layout(config.observations)
    layout_of = dict.fromkeys(config.weather.variables, weather)
    layout_of |= dict.fromkeys(MEASURED, observations)
    mapped = {**config.weather.columns, **config.observations.columns}
    claimed = {normalize(theirs) for theirs in mapped.values()}
    sites = site_index(config)
    has_sites = any(
        find_key(table, layout.settings, "site", config) is not None
        for layout in (weather, observations)
    )

    for variable, layout in layout_of.items():
        theirs = mapped.get(variable, "" if normalize(variable) in claimed else variable)
        if theirs and _SITE not in theirs and (columns := _find_summed(table, theirs)):
            layout.long[variable] = columns
        elif theirs and theirs != _SITE and not has_sites:
            usual = [] if variable in mapped else [f"{_SITE} {variable}", f"{variable} {_SITE}"]
            for template in [theirs] if _SITE in theirs else usual:
                _add_wide(layout, variable, table, _pattern(template), sites)

    if "forecast_power" not in (*mapped, *weather.long, *weather.wide):
        # Watts may as well be measured, unless the file's name says otherwise.
        is_estimate = any(map(_ESTIMATE_WORDS.named_in, titles))
        vendors = {"pv_estimate", "watts" if is_estimate else ""} - claimed
        if (column := table.find_first(sorted(vendors))) is not None:
            weather.long["forecast_power"] = [column]
    if not weather.columns and not observations.columns and (plan := _find_plan(table, config)):
        return [plan]

    candidates = _variables_of_site_columns(titles, layout_of, mapped)
    layout = layout_of[candidates[0]]
    if not has_sites and candidates[0] not in (*layout.long, *layout.wide):
        _add_wide(layout, candidates[0], table, _pattern(_SITE), sites)
        if len(candidates) > 1 and candidates[0] in layout.wide:
            raise InputError(
                f"{table.source}: its columns are named by site, and may hold "
                f"{' or '.join(candidates)}; name the file after one variable alone, "
                f"such as {candidates[0]}.csv"
            )
    return [layout for layout in (weather, observations) if layout.columns]


def find_key(table: Table, settings: InputConfig, name: str, config: Config) -> int | None:
    """The column of one of `KEY_COLUMNS`, under a configured name or our own."""
    if settings.columns.get(name) == "":
        return None
    # A file with both kinds of value need name its keys in only one table of the config.
    elsewhere = (other.columns.get(name) for other in (config.weather, config.observations))
    return table.find_first((settings.columns.get(name), name, *elsewhere))


def nothing_to_read(table: Table, config: Config) -> InputError:
    """The error for a table with neither weather nor observations."""
    names = [name for name in table.names if name]
    hints = [
        f"; there is no column {quote(theirs)}{suggestion(theirs, names[:500]).removesuffix('?')}"
        for settings, variable in ((config.weather, "ghi"), (config.observations, "power"))
        if (theirs := settings.columns.get(variable))
    ]
    if table.find_first(PLAN_VARIABLES) is not None:
        hints.append("; a plan needs the columns `start` and `end`")
    elif {"start", "end"} <= set(map(normalize, names)):
        hints.append("; a plan needs a column `available` or `limit`")
    return InputError(
        f"{table.source}: no column holds weather or power{''.join(hints)}. Its columns are "
        f'{quote_some(names)}. Name the right one in the config, as power = "..." under '
        '[observations.columns] or ghi = "..." under [weather.columns]'
    )


def _variables_of_site_columns(
    titles: Sequence[str], variables: Iterable[str], mapped: dict[str, str]
) -> list[str]:
    """What columns that are named by the site alone may hold."""
    index = NameIndex(variables)
    in_title = next(filter(None, map(index.named_in, titles)), [])
    chosen = [variable for variable, theirs in mapped.items() if theirs == _SITE]
    is_forecast = any(map(_FORECAST_WORDS.named_in, titles))
    if in_title == ["power"] and is_forecast and "power" not in chosen:
        return ["forecast_power", "power"]
    if found := [variable for variable in in_title if variable in chosen] or in_title or chosen:
        return found
    if is_forecast or any(map(_OTHER_WORDS.named_in, titles)):
        return ["ghi", "forecast_power", "power"]
    return ["power"]


def _find_summed(table: Table, theirs: str) -> list[int]:
    """The column of this name, or else those of its terms."""
    if (column := table.find(theirs)) is not None:
        return [column]
    found = {term: table.find(term) for term in theirs.split(PLUS)}
    absent = [term for term, column in found.items() if column is None]
    if 0 < len(absent) < len(found):
        raise InputError(f"{table.source}: of the columns to sum, it lacks {quote_some(absent)}")
    return [column for column in found.values() if column is not None]


def _find_plan(table: Table, config: Config) -> Layout | None:
    found = {name: [column] for name in PLAN_VARIABLES if (column := table.find(name)) is not None}
    if found and {"start", "end"} <= set(map(stated_label, table.names)):
        return Layout(config.observations, found, is_plan=True)
    return None


def _pattern(template: str) -> re.Pattern[str]:
    before, _, after = (
        re.sub(r"(\\ |_)+", "[ _.:-]+", re.escape(part)) for part in template.partition(_SITE)
    )
    return re.compile(f"{before}(.+?){after}", re.IGNORECASE)


def _add_wide(
    layout: Layout, variable: str, table: Table, pattern: re.Pattern[str], sites: NameIndex
) -> None:
    found: dict[str, int] = {}
    unknown_sites = []
    for column, heading in enumerate(table.names):
        if not pattern.match(heading):
            continue
        matches = [pattern.fullmatch(name) for name in (heading, split_unit(heading)[0])]
        site = next(filter(None, (sites.find(match[1]) for match in matches if match)), None)
        if site in found:
            raise InputError(
                f"{table.source}: columns {found[site] + 1} and {column + 1} are both for site "
                f"{quote(site)}; rename or remove one"
            )
        if site is not None:
            found[site] = column
        elif any(matches):
            unknown_sites.append(column)
    if found:
        layout.wide.setdefault(variable, {}).update(found)
        layout.unknown_sites.extend(unknown_sites)
