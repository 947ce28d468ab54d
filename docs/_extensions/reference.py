"""What the reference pages list, and links to them from the manual."""

import inspect
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

import blockopt_sklearn

#: scikit-learn's protocol, which its own manual describes.
_PROTOCOL = ("get_params", "set_params", "get_metadata_routing")


def _skips(
    app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any
) -> bool:
    """Keep to this package's methods. Attributes are in the class's docstring."""
    is_own = callable(member) and "blockopt" in str(getattr(member, "__module__", ""))
    return skip or not is_own or name in _PROTOCOL


def _signature(app: Sphinx, what: str, name: str, target: Any, *_: Any) -> Any:
    """Use a class's own constructor, which the stand-in for PyTorch would hide."""
    if what != "class" or ".torch." not in name:
        return None
    signature = inspect.signature(target.__init__.__get__(target))
    return stringify_signature(signature, False, False), None


def _link_names(app: Sphinx, document: nodes.document) -> None:
    """Turn a public name in backticks into a link to its page."""
    for code in list(document.findall(nodes.literal)):
        name = code.astext()
        if name in blockopt_sklearn.__all__ and type(code.parent) is nodes.paragraph:
            target = f"blockopt_sklearn.{name}"
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target
            )
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skips)
    app.connect("autodoc-process-signature", _signature)
    app.connect("doctree-read", _link_names)
