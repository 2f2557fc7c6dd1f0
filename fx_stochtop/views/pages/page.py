"""What the pages share. The templates escape all text."""

import json
from base64 import b64encode
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...part.surface import Surface
from ...storage.files import write_text
from ...storage.summary import version
from .. import wording
from ..canvas import WIDTH, figure_into, forgiving
from ..pictures import STRESS_COLOURS

HEIGHT = 3.6  # of a panel, in inches
LONGEST_SETTING = 400


def panel(what: str, draw: Callable[[Any], None], height: float = HEIGHT) -> list[bytes]:
    """The PNG of what is drawn on a figure, or none if that fails."""
    with forgiving(what):
        with figure_into(file := BytesIO(), WIDTH, height) as figure:
            draw(figure)
        return [file.getvalue()]
    return []


def chart(what: str, draw: Callable[..., None], *arguments: Any) -> list[bytes]:
    return panel(what, lambda figure: draw(figure.subplots(), *arguments))


def turnable(surface: Surface, stress: Array | None, highest: float) -> str:
    """HTML with Plotly's script in it. It holds numbers, and no text of the user's."""
    from plotly import graph_objects

    colours: dict[str, Any] = {"color": "#8cb3e6"}
    if stress is not None:
        colours = {"intensity": stress.astype(np.float32), "colorscale": STRESS_COLOURS}
        colours |= {"cmin": 0, "cmax": highest, "colorbar": {"title": "von Mises", "len": 0.8}}
    mesh = graph_objects.Mesh3d(
        **dict(zip("xyz", surface.points.T.astype(np.float32), strict=True)),
        **dict(zip("ijk", surface.triangles.T.astype(np.uint32), strict=True)),
        lighting={"ambient": 0.55, "diffuse": 0.7, "facenormalsepsilon": 0},
        **colours,
    )
    layout = {
        "scene": {"aspectmode": "data", "camera": {"eye": {"x": 1, "y": -1.7, "z": 1.1}}},
        "margin": dict.fromkeys("lrtb", 0),
        "template": "none",
    }
    # Named one by one, since Plotly's own include one that uploads the figure
    buttons = ["zoom3d", "pan3d", "orbitRotation", "tableRotation", "resetCameraDefault3d"]
    config = {"displaylogo": False, "modeBarButtons": [buttons], "showSendToCloud": False}
    options = {"full_html": False, "default_height": "540px", "config": config}
    return str(graph_objects.Figure(mesh, layout).to_html(div_id="viewer", **options))


def settings_of(tables: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A row for each table of a problem file."""
    for key, value in tables.items():
        entries = enumerate(value, 1) if isinstance(value, list) else [("", value)]
        for number, table in entries:
            pairs = table.items() if isinstance(table, dict) else [(key, table)]
            lines = (f"{name} = {json.dumps(it, ensure_ascii=False)}" for name, it in pairs)
            yield f"{key} {number}", "\n".join(shorten(line, LONGEST_SETTING) for line in lines)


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
