"""What the pages share. The templates escape all text."""

from base64 import b64encode
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from ...storage.files import write_text
from ...storage.summary import version
from .. import wording
from ..canvas import WIDTH, figure_into, forgiving

HEIGHT = 3.6  # of a panel, in inches


def panel(what: str, draw: Callable[[Any], None], height: float = HEIGHT) -> list[bytes]:
    """The PNG of what is drawn on a figure, or none if that fails."""
    with forgiving(what):
        with figure_into(file := BytesIO(), WIDTH, height) as figure:
            draw(figure)
        return [file.getvalue()]
    return []


def chart(what: str, draw: Callable[..., None], *arguments: Any) -> list[bytes]:
    return panel(what, lambda figure: draw(figure.subplots(), *arguments))


def write_page(path: Path, template: str, **content: Any) -> None:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["png"] = lambda data: "data:image/png;base64," + b64encode(data).decode()
    page = templates.get_template(template).render(wording=wording, version=version(), **content)
    write_text(path, page)
