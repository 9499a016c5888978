"""Lets ``pickle`` find the modules that earlier releases had."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_GONE = "geometry", "problems", "rules", "rows", "labels"


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        parts = name.split(".")
        gone = parts[0] == "policy" and len(parts) > 1 and parts[1] in _GONE
        return ModuleSpec(name, self, is_package=True) if gone else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = import_module("policy.compat.pickles").released


sys.meta_path.append(_OldModules())
