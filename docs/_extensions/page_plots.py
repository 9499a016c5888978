"""Draw the figure of a code block, for blocks that follow a line ``<!-- plot: what it shows -->``.

The block stays ordinary Markdown, so a repository viewer shows it and the tests run it. The marked
blocks of a page share their names, and no other block is run.
"""

import itertools
import re
import textwrap

from sphinx.application import Sphinx

MARKED = re.compile(r"^<!-- plot: ([^\n]+) -->\n+(```(?:python|pycon)\n(.*?)^```)$", re.M | re.S)
DIRECTIVE = """{block}

```{{eval-rst}}
.. plot::
   :context: {context}
   :filename-prefix: {name}
   :alt: {alt}

{code}
```"""


def add_plots(app: Sphinx, page: str, source: list[str]) -> None:
    numbers = itertools.count(1)

    def with_plot(match: re.Match[str]) -> str:
        number = next(numbers)
        return DIRECTIVE.format(
            block=match[2],
            context="reset" if number == 1 else "close-figs",
            # MyST parses each directive apart, so Matplotlib would number every figure 1.
            name=f"{page}-{number}",
            alt=match[1],
            code=textwrap.indent(match[3], "   "),
        )

    source[0] = MARKED.sub(with_plot, source[0])


def setup(app: Sphinx) -> None:
    app.setup_extension("matplotlib.sphinxext.plot_directive")
    app.connect("source-read", add_plots)
