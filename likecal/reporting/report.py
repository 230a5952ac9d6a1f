"""One HTML file that needs no network and holds no script."""

import base64
import re
import warnings
from importlib import resources
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from likecal.files import PathLike, atomic_path
from likecal.matching.result import Match
from likecal.posterior.result import Result
from likecal.reporting.calibration_page import calibration_page
from likecal.reporting.match_page import match_page
from likecal.reporting.page import failure_causes, first_failures, setup_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SVG_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "likecal",
    "svg.image_inline": True,
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def write_report(result: Result | Match, path: PathLike) -> Path:
    import jinja2

    page = calibration_page(result) if isinstance(result, Result) else match_page(result)
    source = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["commands"] = _commands
    html = environment.from_string(source).render(
        page=page,
        images=[_image(plot(result), plot.__name__) for plot in page.plots],
        forecast=page.forecast and _image(page.forecast.figure, "forecast"),
        causes=failure_causes(result.history),
        failures=first_failures(result.problem, result.history),
        setup=setup_tables(result.problem, page.settings),
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(html.encode(errors="replace"))
    return Path(path)


def _commands(text: str) -> Any:
    """Escaped, with likecal's commands as code."""
    from jinja2.filters import do_forceescape, do_mark_safe

    return do_mark_safe(re.sub(r"`(likecal [a-z -]+)`", r"<code>\1</code>", str(do_forceescape(text))))


def _image(figure: "Figure", name: str) -> dict[str, Any]:
    """An SVG whose text is left as text, so that the browser's fonts show names in any script."""
    import matplotlib

    with matplotlib.rc_context(SVG_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if figure.axes and (engine := figure.get_layout_engine()):
            engine.execute(figure)
            figure.set_layout_engine(None)  # which saves savefig a trial drawing
        figure.savefig(buffer := BytesIO(), format="svg", dpi=170, metadata={"Date": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return {"name": name, "description": figure.get_label(), "width": round(112 * figure.get_figwidth()), "data": data}
