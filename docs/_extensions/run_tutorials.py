"""Run each tutorial's Python blocks in turn, and show what they print and plot."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from matplotlib import pyplot
from sphinx.application import Sphinx

#: Twice a screen's usual density, so that plots stay sharp on phones.
_DPI, _SHOWN_DPI = 180, 90


def _printed(code: str, names: dict[str, Any], page: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        exec(compile(code, page, "exec"), names)
    return output.getvalue().rstrip()


def _plots(app: Sphinx, stem: str) -> Iterator[nodes.image]:
    """Save and close the open figures. Each one's label describes it."""
    for number in pyplot.get_fignums():
        figure = pyplot.figure(number)
        path = Path(app.srcdir, "_build", "plots", f"{stem}-{number}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=_DPI)
        yield nodes.image(
            uri=f"/{path.relative_to(app.srcdir).as_posix()}",
            alt=figure.get_label(),
            width=f"{figure.get_figwidth() * _SHOWN_DPI:.0f}px",
        )
        pyplot.close(figure)


def _run(app: Sphinx, document: nodes.document) -> None:
    page, names = app.env.docname, {"__name__": "tutorial"}
    if not page.startswith("tutorials/"):
        return
    blocks = document.findall(nodes.literal_block)
    blocks = [block for block in blocks if block.get("language") == "python"]
    with tempfile.TemporaryDirectory() as folder:
        for place, block in enumerate(blocks):
            with contextlib.chdir(folder):
                text = _printed(block.astext(), names, page)
            shown: list[nodes.Node] = list(_plots(app, f"{Path(page).name}-{place}"))
            if text:
                output = nodes.literal_block(text, text, language="text")
                output["classes"].append("output")
                shown.insert(0, output)
            block.parent.insert(block.parent.index(block) + 1, shown)


def setup(app: Sphinx) -> None:
    pyplot.switch_backend("agg")
    pyplot.rcParams["figure.figsize"] = 6, 3.6
    app.connect("doctree-read", _run, priority=100)  # before Sphinx collects images
