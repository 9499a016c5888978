"""Draw the figure of a code block, for blocks that follow a line ``<!-- plot: what it shows -->``.

The block stays ordinary Markdown, so a repository viewer shows it and the tests run it. The marked
blocks of a page share their names, and no other block is run.
"""

import re
import textwrap

from sphinx.application import Sphinx

MARKED = re.compile(r"^<!-- plot: ([^\n]+) -->\n+(```(?:python|pycon)\n(.*?)^```)$", re.M | re.S)
DIRECTIVE = """{block}

```{{eval-rst}}
.. plot::
   :context: {context}
   :alt: {alt}

{code}
```"""


def add_plots(app: Sphinx, page: str, source: list[str]) -> None:
    first = MARKED.search(source[0])

    def with_plot(match: re.Match[str]) -> str:
        context = "reset" if first and match.start() == first.start() else "close-figs"
        code = textwrap.indent(match[3], "   ")
        return DIRECTIVE.format(block=match[2], context=context, alt=match[1], code=code)

    source[0] = MARKED.sub(with_plot, source[0])


def setup(app: Sphinx) -> None:
    app.setup_extension("matplotlib.sphinxext.plot_directive")
    app.connect("source-read", add_plots)
