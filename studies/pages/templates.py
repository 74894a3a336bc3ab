"""Filling in the templates of pages."""

from pathlib import Path
from typing import Any


def rendered(template: str, folder: Path = Path(__file__).parent, **content: Any) -> str:
    """Returns a template of this `folder`, filled in. Every text is escaped."""
    import jinja2  # most commands write no page

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(template).render(**content)
