"""The [family] and [families.CONTROL] sections."""

from collections.abc import Sequence
from typing import Any

from expfam import Family, VectorFamily, beta, gamma, normal
from policy.cli.experiment.document import Section, is_number
from policy.models.quantity import Quantity
from policy.registry import MODELS
from policy.tables.errors import folded, listing, quote

_FORMULAS = ("T", "h", "A")
_SETS = ("support", "domain")
_REQUIRED = ("T", "h", "support")
_DENSITY = ("density", "parameter", "within", "support")
_TABLES = ("constants", "atoms")
_TWO_PARAMETERS = {"normal": normal, "gamma": gamma, "beta": beta}


def read_families(top: Section, controls: Sequence[str | int]) -> list[Any]:
    """One family per control: its own if it has one, and otherwise the common one."""
    names = [str(control) for control in controls]
    own: dict[str, Any] = {}
    if "families" in top:
        sections = top.section("families")
        sections.allow(names)
        own = {name: _read_family(sections.section(name)) for name in sections.content}
    without = [name for name in names if name not in own]
    if "family" in top or not own:
        own |= dict.fromkeys(without, _read_family(top.section("family")))
    elif without:
        raise top.error(
            f"there is no family for {listing(without)}; add a [family] section, which serves "
            "every control that [families] leaves out"
        )
    return [own[name] for name in names]


def _read_family(section: Section) -> Any:
    name = section.content.get("name")
    if "quantity" in section or "parameters" in section:
        return _read_quantity(section)
    if "density" in section:
        return _read_density(section)
    # A whole definition wins over its name, so that a file outlives additions to the catalogue.
    defined = all(key in section for key in _REQUIRED)
    catalogued = isinstance(name, str) and folded(name) in MODELS and not defined
    if not catalogued and any(key in section for key in (*_FORMULAS, *_SETS)):
        return _read_custom(section)
    if name is None:
        arguments = sorted(set().union(*map(MODELS.options, MODELS)))
        section.allow(["name", *_FORMULAS, *_SETS, *_DENSITY, *_TABLES, *arguments])
        raise section.error(
            "give a catalogue 'name', or the keys 'T', 'h', 'A' and 'support', or a 'density'"
        )
    # Someone who writes "normal" alone is more likely to want "gaussian".
    if name in ("gamma", "beta"):
        first, second = _TWO_PARAMETERS[name]().parameters
        raise section.error(
            f"{quote(name)} has two parameters, so add a 'quantity', which is a formula in {first} "
            f"and {second}"
        )
    name = section.choice("name", MODELS)
    for key in (*_FORMULAS, *_SETS):
        if key in section:
            raise section.error(f"{quote(name)} is in the catalogue and takes no {quote(key)}")
    options = section.options(MODELS.options(name), "name")
    with section.blamed():
        return MODELS[name](**options)


def _read_custom(section: Section) -> Family:
    if "parameter" in section and "T" not in section:
        return _read_density(section)
    section.allow(["name", "variable", *_FORMULAS, *_SETS, *_TABLES])
    arguments = _definition(section, (*_FORMULAS, *_SETS), _REQUIRED)
    with section.blamed():
        return Family(**arguments)


def _read_density(section: Section) -> Family:
    if any(key in section for key in _FORMULAS):
        raise section.error("give either a 'density', or 'T' and 'h', but not both")
    section.allow(["name", "variable", *_DENSITY, *_TABLES])
    arguments = _definition(section, _DENSITY, _DENSITY)
    with section.blamed():
        return Family.from_density(**arguments)


def _read_quantity(section: Section) -> Quantity:
    formula = section.take("quantity", lambda v: isinstance(v, str), "a formula in quotes")
    if "density" not in section:
        section.allow(["name", "quantity", "density"])
        family = _TWO_PARAMETERS[section.choice("name", _TWO_PARAMETERS)]()
    else:
        keys = "density", "support"
        section.allow(["name", "variable", "quantity", "parameters", "constants", *keys])
        example = 'a table such as { k = "(0, oo)", s = "(0, oo)" }'
        parameters = section.take("parameters", _is_table, example)
        arguments = _definition(section, keys, keys)
        with section.blamed():
            family = VectorFamily.from_density(parameters=parameters, **arguments)
    with section.blamed():
        return Quantity(family, formula)


def _definition(section: Section, keys: Sequence[str], required: Sequence[str]) -> dict[str, Any]:
    """Some formulas and sets, with the name, constants and atoms if there are any."""
    arguments: dict[str, Any] = {}
    for key in (*keys, "name", "variable"):
        if key in _FORMULAS and (key in section or key in required):
            arguments[key] = str(section.take(key, _is_formula, "a formula"))
        elif key in section or key in required:
            arguments[key] = section.take(key, lambda v: isinstance(v, str), "text in quotes")
    # TOML reads the bare key 0.5 as a table 0 with a key 5.
    examples = "{ k = 2.5 }", '{ "0.5" = 1 }, with each point in quotes'
    for key, example in zip(_TABLES, examples, strict=True):
        if key in section:
            arguments[key] = section.take(key, _is_table, f"a table such as {example}")
    return arguments


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) or is_number(value)


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and all(map(_is_formula, value.values()))
