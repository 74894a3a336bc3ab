"""Results as a notebook shows them and hands them on."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from mbotune.studies.pages.table import Table
from mbotune.studies.pages.templates import rendered

if TYPE_CHECKING:
    import pandas as pd


def as_html(items: Sequence[str | Table]) -> str:
    """Returns sentences and tables as a part of a page."""
    return rendered("items.html.jinja", items=items)


def as_frames(tables: Mapping[str, Table]) -> dict[str, "pd.DataFrame"]:
    """Returns each table as a DataFrame, whose `attrs` have its title."""
    import pandas as pd

    frames = {}
    for name, table in tables.items():
        data = table.as_data()
        frames[name] = pd.DataFrame(data.rows, columns=list(data.columns))
        frames[name].attrs["title"] = table.title
    return frames
