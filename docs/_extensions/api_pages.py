"""Write the API reference from each package's ``__all__``: summary tables, and a page a name."""

import dataclasses
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import sympy as sp
from docutils import nodes
from sphinx.application import Sphinx

import expfam
from expfam.symbolic.display import as_latex

PACKAGES = ("expfam", "policy", "policy.plots", "policy.paper", "policy.paper.report")
#: A name goes under the heading with the longest prefix of the module that defines it.
HEADINGS = {
    "Families": ("expfam",),
    "The catalogue": ("expfam.catalogue", "expfam.vector.catalogue"),
    "Other models of a measurement": ("policy.models",),
    "Questions": ("policy.questions",),
    "Pieces of hypotheses": ("policy.pieces", "policy.models.space"),
    "Running a test": ("policy", "policy.stopping.betting.estimates"),
    "Simulating": ("policy.simulation",),
    "Stopping and tracking rules": ("policy.stopping", "policy.tracking"),
    "Plots": ("policy.plots",),
    "The paper": ("policy.paper",),
    "The paper's results": ("policy.paper.results",),
    "Errors and warnings": (),
}
#: The page of each record of formulas, and the family whose formulas it shows.
RECORDS = {"symbolic": expfam.poisson, "vector-symbolic": expfam.normal}
#: Members that serve the engine, and are no part of the interface.
INTERNAL = ("aim", "bind", "draw", "growth", "plan", "widest_variance")
#: Symbols that docstrings write as plain text.
SYMBOLS = {"T(y)": "T(y)", "theta": r"\theta", "D*": "D^*", "q*": "q^*"}
SYMBOL = re.compile(rf"(?<![\w(/*])({'|'.join(map(re.escape, SYMBOLS))})(?![\w'^*])")


def heading_of(thing: Any) -> str:
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return "Errors and warnings"
    homes = [(p, h) for h, prefixes in HEADINGS.items() for p in prefixes]
    return max(home for home in homes if f"{thing.__module__}.".startswith(f"{home[0]}."))[1]


def summary(names: list[str]) -> str:
    return ".. autosummary::\n   :nosignatures:\n\n" + "".join(f"   ~{name}\n" for name in names)


def title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n\n"


def page(name: str, thing: Any) -> str:
    text = title(name.partition(".")[2])
    if not inspect.isclass(thing):
        return f"{text}.. autofunction:: {name}\n"
    if issubclass(thing, Exception):
        return f"{text}.. autoexception:: {name}\n   :show-inheritance:\n"
    # A class that documents attributes and no parameters is a result, which users never build.
    built = "Parameters\n" in thing.__doc__ or "Attributes\n" not in thing.__doc__
    text += f".. autoclass:: {name}{'' if built else '()'}\n   :members:\n   :inherited-members:"
    text += f" tuple\n   :exclude-members: {', '.join(INTERNAL)}\n\n"
    members = {
        f"{thing.__name__}.{key}": isinstance(value, property | cached_property)
        for key, value in inspect.getmembers(thing)
        if key[0] != "_" and key not in (*INTERNAL, *dir(tuple))
        if inspect.isroutine(value) or isinstance(value, property)
    }
    for rubric, wanted in (("Properties", True), ("Methods", False)):
        if len(members) > 3 and (names := [n for n, kind in members.items() if kind == wanted]):
            table = f".. rubric:: {rubric}\n\n{summary(names)}\n"
            text += "".join(f"   {line}\n" for line in table.splitlines())
    return text


def symbolic_page(family: Any) -> str:
    """Describe the record that ``symbolic`` returns, with one family's formulas."""
    formulas = family().symbolic
    kind = type(formulas)
    rows = "".join(
        f"   * - ``{field.name}``\n     - :math:`{as_latex(sp.sympify(value))}`\n"
        for field in dataclasses.fields(formulas)
        if field.name[0] != "_" and (value := getattr(formulas, field.name)) not in (None, ())
    )
    return (
        title(f"{type(family()).__name__}.symbolic")
        + f".. autoclass:: {kind.__module__}.{kind.__name__}()\n   :members:\n\n"
        + f".. list-table:: The fields of ``{family.__name__}().symbolic``\n\n{rows}"
    )


def write_pages(app: Sphinx, _: Any) -> None:
    files = {f"{stem}.rst": symbolic_page(family) for stem, family in RECORDS.items()}
    groups = {heading: {} for heading in HEADINGS}
    for package in map(import_module, PACKAGES):
        for short in package.__all__:
            thing, name = getattr(package, short), f"{package.__name__}.{short}"
            if inspect.isclass(thing) or inspect.isroutine(thing):
                # Trace and trace would be one file where the file system ignores letter case.
                stem = f"{name}-class" if inspect.isclass(thing) else name
                files[f"{stem}.rst"] = page(name, thing)
                groups[heading_of(thing)][name] = stem
    tables = ""
    for heading, stems in groups.items():
        if stems:
            pages = [*stems.values(), *(RECORDS if heading == "Families" else ())]
            listed = "".join(f"   api/{stem}\n" for stem in pages)
            tables += f"## {heading}\n\n```{{eval-rst}}\n{summary(list(stems))}\n"
            tables += f".. toctree::\n   :hidden:\n\n{listed}```\n\n"
    files["tables.inc"] = tables

    folder = Path(app.srcdir, "api")
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if files.get(path.name) == path.read_text(encoding="utf-8"):
            del files[path.name]
        else:
            path.unlink()
    for file, text in files.items():
        (folder / file).write_text(text, encoding="utf-8")


def prepare_docstring(app: Sphinx, what: str, name: str, *rest: Any) -> None:
    lines = rest[-1]
    if what == "property" and lines:
        # Napoleon takes whatever comes before a property's first colon for its type.
        lines[0] = f": {lines[0]}"
    if name.endswith(".symbolic"):
        stem = "vector-symbolic" if "VectorFamily" in name else "symbolic"
        lines.extend(["", f"See :doc:`its fields </api/{stem}>`."])


def typeset_symbols(app: Sphinx, tree: nodes.document) -> None:
    if not app.env.docname.startswith("api"):
        return
    for text in list(tree.findall(nodes.Text)):
        if (
            type(text.parent) in (nodes.paragraph, nodes.inline)
            and len(parts := SYMBOL.split(text)) > 1
        ):
            typeset = [
                nodes.math(text=SYMBOLS[part]) if i % 2 else nodes.Text(part)
                for i, part in enumerate(parts)
            ]
            text.parent.replace(text, typeset)


def setup(app: Sphinx) -> None:
    app.connect("config-inited", write_pages)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=100)
    app.connect("doctree-read", typeset_symbols, priority=100)
