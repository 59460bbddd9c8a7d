"""Filling a template that extends `page.html`, and writing the page."""

import math
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from pvstream.base.atomic import replacing


def write_page(path: Path, package: str, template: str, **context: object) -> None:
    """Render `template` from the `templates` folder of `package` into `path`, in one step.

    Every value is escaped. A template sets the blocks `title`, `subtitle`, `contents` (links) and
    `body`, and may import `figure` and `table` from `parts.html`.
    """
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("pvstream.reports.pages")]),
        autoescape=True,
        extensions=["jinja2.ext.do"],
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "counted": counted}
    html = environment.get_template(template).render(context)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(html.encode(errors="replace"))


def number(value: float | None, pattern: str = ",.2f") -> str:
    """A figure for a page, or a dash where there is none.

    >>> number(0.0123, ".1%"), number(float("nan"))
    ('1.2%', '–')
    """
    if value is None or not math.isfinite(value):
        return "–"
    return format(value, pattern).replace("-", "−")


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "site"), counted(1200, "site")
    ('1 site', '1,200 sites')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
