"""What an experiment file assumes, in words, and what it leaves to a default that may be wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from expfam.parse import set_text
from policy.cli.experiment.document import Section
from policy.tables.checks import is_family, needs_exposure
from policy.tables.errors import listing


@dataclass(frozen=True)
class Assumption:
    """One section's model, and the controls that it serves."""

    model: Any
    controls: list[Any]
    section: Section

    @property
    def constants(self) -> dict[str, float]:
        law = getattr(self.model, "family", self.model)
        constants = law.constants if hasattr(law, "constants") else vars(law)
        return {name: value for name, value in constants.items() if not isinstance(value, bool)}

    @property
    def defaults(self) -> list[str]:
        """The constants that the file does not state."""
        stated = self.section.content | self.section.content.get("constants", {})
        return [name for name in self.constants if name not in stated]

    @property
    def statistic(self) -> str | None:
        """T(y), unless it is y itself."""
        plain = not is_family(self.model) or self.model.symbolic.T.is_Symbol
        return None if plain else str(self.model.symbolic.T)

    @property
    def parameter(self) -> str | None:
        """The name of the usual parameter, unless there is none or it is the mean."""
        family = self.model
        if not is_family(family) or family.parameter is None:
            return None
        low, high = family.parameter_range
        start = low if low > -np.inf else min(high - 1, 0)
        probes = start + min(high - start, 1) * np.array([0.3, 0.8])
        same = np.allclose(family.mean(family.to_natural(probes)), probes, rtol=1e-9, atol=0)
        return None if same else family.parameter

    @property
    def words(self) -> str:
        """The model with its constants, such as "Gaussian, sigma = 2"."""
        family, written = self.model, self.section.content
        if not is_family(family):
            return family.name
        parts = [family.name] if "name" in written else []
        if "support" in written:
            parts += [f"{key} = {written[key]}" for key in ("density", "T", "h") if key in written]
            parts.append(f"{written.get('variable', 'y')} in {set_text(family.symbolic.support)}")
        for name, value in self.constants.items():
            parts.append(f"{name} = {value:.15g}" + " (the default)" * (name in self.defaults))
        return ", ".join(parts)

    def as_data(self) -> dict[str, Any]:
        return {
            "name": self.model.name,
            "constants": self.constants,
            "defaults": self.defaults,
            "description": self.words,
            "controls": self.controls,
        }

    def warnings(self) -> Iterator[str]:
        for name in self.defaults:
            unknown = ', or if nobody knows it, consider name = "unknown_variance"'
            yield (
                f"[{self.section.name}] does not state {name}, so {name} = "
                f"{self.constants[name]:g} is assumed. The result holds only if that is right; "
                f"state {name}{unknown if name == 'sigma' and not self.statistic else ''}"
            )


def read_assumptions(
    top: Section, controls: Sequence[Any], models: Sequence[Any]
) -> list[Assumption]:
    """An assumption for each section of a file that some control takes its model from."""
    own = top.content.get("families", {})
    found: dict[str, Assumption] = {}
    for control, model in zip(controls, models, strict=True):
        key = str(control)
        section = top.section("families").section(key) if key in own else top.section("family")
        found.setdefault(section.name, Assumption(model, [], section)).controls.append(control)
    return list(found.values())


def sentences(assumptions: Sequence[Assumption], most: int = 10) -> list[str]:
    """The models, and what their means are of where that is not plain."""
    several = len(assumptions) > 1
    lines = [
        f"Model{f' for {listing(a.controls, 4)}' if several else ''}: {a.words}."
        for a in assumptions[:most]
    ]
    if len(assumptions) > most:
        lines.append(f"The experiment file has {len(assumptions) - most:,} more models.")
    for statistic in dict.fromkeys(a.statistic for a in assumptions if a.statistic):
        own = [c for a in assumptions if a.statistic == statistic for c in a.controls]
        lines.append(f"Means are of T(y) = {statistic}{f' for {listing(own, 4)}' * several}.")
    if any("quantity" in a.section for a in assumptions):
        lines.append("Each mean below is the estimate of that quantity.")
    if needs_exposure(assumptions[0].model):
        lines.append("Means are events per unit of exposure.")
    falling = (a.parameter for a in assumptions if a.parameter and not a.model.parameter_increasing)
    for name in dict.fromkeys(falling):
        lines.append(f"The mean falls as {name} rises, so the highest mean has the lowest {name}.")
    return lines
