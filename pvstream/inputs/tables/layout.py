"""Which column of a table holds what."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import KEY_COLUMNS, MEASURED, InputConfig
from pvstream.config.section import suggestion
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table, is_text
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
_TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date/time", "valid_time")
# Words in a file's name which say that it may not hold measured power.
_FORECAST_WORDS = NameIndex(("forecast", "forecasts", "predicted", "prediction", "predictions"))
_OTHER_WORDS = NameIndex(
    (
        *("weather", "nwp", "irradiance", "irradiation", "radiation", "poa", "gti", "temp"),
        *("temperature", "cloud", "clouds", "wind", "humidity", "curtailment", "availability"),
    )
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of one table that hold weather, or those that hold observations."""

    settings: InputConfig
    long: dict[str, int] = field(default_factory=dict)
    """Variable: its column."""
    wide: dict[str, dict[str, int]] = field(default_factory=dict)
    """Variable: site: its column."""
    unknown_sites: list[int] = field(default_factory=list)
    """Columns that seem to be for sites which the configuration does not have."""

    @property
    def section(self) -> str:
        """`weather` or `observations`."""
        return section_name(self.settings)

    @property
    def columns(self) -> list[int]:
        """Every column of values."""
        per_site = (column for by_site in self.wide.values() for column in by_site.values())
        return [*self.long.values(), *per_site]


def wanted_names(config: Config) -> Callable[[str], bool]:
    """A test of whether a cell could be the name of a column that is read."""
    theirs = [*config.weather.columns.values(), *config.observations.columns.values()]
    ours = [*config.weather.variables, *MEASURED, *KEY_COLUMNS, *_TIME_NAMES, "zoneid"]
    names = {normalize(name) for name in (*ours, *theirs) if name}
    patterns = [_pattern(name) for name in theirs if _SITE in name and name != _SITE]
    sites = site_index(config)
    return lambda cell: (
        normalize(cell) in names
        or sites.find(cell) is not None
        or any(form.fullmatch(cell) for form in patterns)
    )


def find_layouts(table: Table, titles: Sequence[str], config: Config) -> list[Layout]:
    """The weather and the observations in a table. Either or both may be absent."""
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
        if theirs and _SITE not in theirs and (column := table.find(theirs)) is not None:
            layout.long[variable] = column
        elif theirs and theirs != _SITE and not has_sites:
            usual = [] if variable in mapped else [f"{_SITE} {variable}", f"{variable} {_SITE}"]
            for template in [theirs] if _SITE in theirs else usual:
                _add_wide(layout, variable, table, _pattern(template), sites)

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
    """The column of `site`, `time`, `date` or `issued`, under a configured name or our own."""
    if settings.columns.get(name) == "":
        return None
    # A file with both kinds of value need name its keys in only one table of the config.
    elsewhere = (other.columns.get(name) for other in (config.weather, config.observations))
    return table.find_first((settings.columns.get(name), name, *elsewhere))


def find_time(table: Table, layout: Layout, config: Config) -> tuple[int, int | None]:
    """The column of times, and that of dates if they stand apart."""
    taken = {
        *layout.columns,
        *(find_key(table, layout.settings, key, config) for key in ("site", "issued")),
    }
    time, date = (find_key(table, layout.settings, name, config) for name in ("time", "date"))
    if time is None:
        time = table.find_first(_TIME_NAMES)
    if time is not None and not _CLOCK.fullmatch(_first_cell(table, time)):
        return time, None
    free = [column for column in range(len(table.names)) if column not in taken][:50]
    first_cells = {column: _first_cell(table, column) for column in free}
    dated = [column for column, cell in first_cells.items() if looks_like_stamp(cell)]
    clocks = [column for column, cell in first_cells.items() if _CLOCK.fullmatch(cell)]
    if date is None and len(dated) == 1:
        date = dated[0]
    if date is None:
        names = quote_some([name for name in table.names if name])
        raise InputError(
            f"{table.source}: it is not clear which column holds the date and time; set `time` in "
            f"[{layout.section}.columns] to one of {names}"
        )
    if time is None and len(clocks) == 1 and ":" not in _first_cell(table, date):
        time = clocks[0]
    return (date, None) if time is None else (time, date)


def nothing_to_read(table: Table, config: Config) -> InputError:
    """The error for a table with neither weather nor observations."""
    names = [name for name in table.names if name]
    hints = [
        f"; there is no column {quote(theirs)}{suggestion(theirs, names[:500]).removesuffix('?')}"
        for settings, variable in ((config.weather, "ghi"), (config.observations, "power"))
        if (theirs := settings.columns.get(variable))
    ]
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


def _first_cell(table: Table, column: int) -> str:
    try:
        cells = table.first_row.fetch([column])
    except InputError:
        # A column of lists, say, holds no time and need not be readable.
        return ""
    return str(cells[0].as_py() if is_text(cells) else cells.cast("string")[0])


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
