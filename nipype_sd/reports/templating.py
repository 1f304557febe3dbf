"""Fill the reports' HTML templates.

Jinja escapes everything that it is given, so users' text stays text.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from jinja2 import Environment, PackageLoader, StrictUndefined

Row: TypeAlias = Mapping[str, Any]
"""One row of a table by column name, or the fields of a JSON record."""

_PAPERS = {
    "Desikan2006": "Desikan et al., 2006",
    "aparc": "Desikan et al., 2006",
    "Destrieux2009": "Destrieux et al., 2010",
    "aparca2009s": "Destrieux et al., 2010",
    "Schaefer2018": "Schaefer et al., 2018",
    "Yeo2011": "Yeo et al., 2011",
}


def fill_template(template_name: str, **variables: Any) -> str:
    """Return the HTML of one of the files in ``templates/``, given the variables that it uses."""
    return _get_environment().get_template(template_name).render(variables)


def title_parcellation(entities: str) -> str:
    """Turn a parcellation's BIDS entities, ``atlas-Yeo2011_seg-7n``, into ``Yeo2011 seg-7n``."""
    return entities.removeprefix("atlas-").replace("_", " ")


@functools.cache
def _get_environment() -> Environment:
    """Return the Jinja environment, with our filters for numbers and parcellations."""
    environment = Environment(
        loader=PackageLoader("nipype_sd.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _format_number
    environment.filters["parcellation"] = title_parcellation
    environment.filters["credited"] = _credit_parcellation
    return environment


def _format_number(value: float, n_decimals: int = 3) -> str:
    """Return a number with so many decimals, or nothing for NaN."""
    if math.isnan(value):
        return ""
    return f"{value:.{n_decimals}f}"


def _credit_parcellation(entities: str) -> str:
    """Return a parcellation's title, followed by the paper to cite if we know it."""
    title = title_parcellation(entities)
    name = title.split()[0]
    if name in _PAPERS:
        return f"{title}, {_PAPERS[name]}"
    return title
