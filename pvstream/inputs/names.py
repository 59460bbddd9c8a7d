"""Matching the names in a file with those in the configuration."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.inputs import InputConfig, WeatherConfig

_UNIT = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]\uff08]*)[)\]\uff09]\s*", re.DOTALL)
_SHOWN = 12


def normalize(name: str) -> str:
    """A name without what spreadsheets and typists change: case, spacing and a number's form.

    >>> normalize(" Temp Air "), normalize("007.0")
    ('temp_air', '7')
    """
    folded = unicodedata.normalize("NFKC", name).casefold().strip(" \t\r\n\ufeff\u200b")
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", folded)
    return whole[1] if whole else re.sub(r"[\s_]+", "_", folded)


def split_unit(heading: str) -> tuple[str, str]:
    """A heading and the unit in brackets at its end, if there is one.

    >>> split_unit("Energy Produced (Wh)")
    ('Energy Produced', 'Wh')
    """
    match = _UNIT.fullmatch(heading) if heading.rstrip().endswith((")", "]", "\uff09")) else None
    return (match[1], match[2].strip()) if match else (heading, "")


def section_name(settings: InputConfig) -> str:
    """The section of the config that these settings come from."""
    return "weather" if isinstance(settings, WeatherConfig) else "observations"


def quote(text: object) -> str:
    """A cell or a name for a message: short, and with no control characters."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def quote_some(names: Sequence[str]) -> str:
    """The first few of a list of names, for a message."""
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(quote, names[:_SHOWN])) + more


class NameIndex:
    """Finds names that are written a little differently, in time that does not grow with them."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self.positions = {name: position for position, name in enumerate(self.names)}
        self._by_normalized: dict[str, list[str]] = {}
        self._by_words: dict[tuple[str, ...], list[str]] = {}
        for name in self.names:
            self._by_normalized.setdefault(normalize(name), []).append(name)
            self._by_words.setdefault(_words(name), []).append(name)

    def find(self, written: str) -> str | None:
        """The name as it is written, or else the only one that is the same once normalized."""
        if written in self.positions:
            return written
        alike = self._by_normalized.get(normalize(written), [])
        return alike[0] if len(alike) == 1 else None

    def named_in(self, title: str) -> list[str]:
        """The names that stand as words in a title, but for those that are part of a longer one.

        >>> NameIndex(["roof", "Roof East", "east2"]).named_in("2024_roof-east.v2")
        ['Roof East']
        """
        if title in self.positions:
            return [title]
        words, found, covered = _words(title), list[str](), 0
        for start in range(len(words)):
            for end in range(len(words), max(start, covered), -1):
                if words[start:end] in self._by_words:
                    found += self._by_words[words[start:end]]
                    covered = end
                    break
        return list(dict.fromkeys(found))


_cached_site_index: list[tuple[tuple[Site, ...], NameIndex]] = []


def site_index(config: Config) -> NameIndex:
    """The config's sites. Indexing them anew for each site's file would take quadratic time."""
    for sites, index in _cached_site_index:
        if sites is config.sites:
            return index
    index = NameIndex(config.site_names)
    _cached_site_index[:] = [(config.sites, index)]
    return index


def site_of_file(titles: Sequence[str], config: Config, source: str) -> str:
    """The site of a table with no site column: named in one of `titles`, or the only one."""
    sites = site_index(config)
    for title in titles:
        found = sites.named_in(title)
        if len(found) > 1:
            raise InputError(
                f"{source}: there is no site column, and the name fits several sites "
                f"({quote_some(found)}); rename it"
            )
        if found:
            return found[0]
    if not sites.names:
        return titles[-1]
    if len(sites.names) == 1 and not _names_another_number(titles[-1], sites.names[0]):
        return sites.names[0]
    raise InputError(
        f"{source}: there is no site column, and the file's name holds none of the sites "
        f"({quote_some(sites.names)}); put the site's name in it, or name the column of sites "
        'under [weather] or [observations], as in columns = { site = "Plant" }'
    )


def _names_another_number(title: str, name: str) -> bool:
    """A file named station01 is not for station00, even when that is the only site left."""
    family = re.sub(r"\d+", r"\\d{1,3}", " ".join(_words(name)))
    has_letters = re.search(r"[^\W\d_]", name)
    return bool(has_letters and re.search(f" {family} ", f" {' '.join(_words(title))} "))


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))
