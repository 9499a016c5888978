"""Compiles the engine with Cython. ``docs/architecture.md`` says how a compiled module is written.

Such a module is plain Python that begins with ``MARK``. Its annotations give the C declarations,
so nothing is stated twice. Cython reads a copy with the same lines, less those that the
declarations replace. Without a C compiler, the package is installed uncompiled.
"""

import ast
import os
import re
import sys
import textwrap
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler import Options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

MARK = "# cython: "
COPIES = Path("build", "engine")
SHARED = "policy._cython"
#: The module whose functions of floats are too short to be worth a call.
INLINED = "policy.numerics.scalars"
C_TYPES = {
    "float": "double",
    "int": "Py_ssize_t",
    "bool": "bint",
    "Vector": "double[::1]",
    "Matrix": "double[:, ::1]",
    "tuple[float, float]": "Two",
}
#: Only after such a result does a caller look whether there was an exception.
FAILURES = {"double": " except? -12345.5", "Py_ssize_t": " except? -12345", "bint": " except? -1"}
C_NAMES = {"inf": "INFINITY", "nan": "NAN"}
CLOSURES = ast.Lambda, ast.GeneratorExp, ast.FunctionDef, ast.Yield, ast.YieldFrom
SOURCES = {
    ".".join(path.with_suffix("").parts): text
    for path in sorted(Path("policy").rglob("*.py"))
    if (text := path.read_text("utf-8")).startswith(MARK)
}

ITEMS = dict(re.findall(r"(\w+): list\[(\w+)\]", "".join(SOURCES.values())))
HOMES = {kind: name for name in SOURCES for kind in re.findall(r"\nclass (\w+)", SOURCES[name])}


class Module:
    """The C declarations of one module."""

    def __init__(self, name: str) -> None:
        self.path = COPIES.joinpath(*name.split("."))
        self.lines = SOURCES[name].splitlines()
        self.declarations = ["cimport cython", "from policy._two cimport Two"]
        self.classes: set[str] = set()
        #: The functions and constants that other compiled modules reach without Python.
        self.others: set[str] = set()
        self.copied: set[str] = set()
        self.from_math: dict[str, str] = {}
        body = ast.parse(SOURCES[name]).body
        self.functions = {node.name: node for node in body if isinstance(node, ast.FunctionDef)}
        for node in body:
            if isinstance(node, ast.ImportFrom):
                self.declare_import(node)
        classes = [node for node in body if self.is_plain_class(node)]
        self.declarations += [f"cdef class {node.name}" for node in classes]
        for node in body:
            if node in classes:
                self.declare_class(node)
            elif isinstance(node, ast.FunctionDef) and (signature := self.signature(node)):
                self.declarations.append(signature)
                self.others.add(node.name)
            elif isinstance(node, ast.AnnAssign):
                self.declare_constant(node)

    def is_plain_class(self, node: ast.stmt) -> bool:
        if not isinstance(node, ast.ClassDef) or node.decorator_list:
            return False
        if all(ast.unparse(base) in self.classes for base in node.bases):
            self.classes.add(node.name)
        return node.name in self.classes

    def replace(self, node: ast.stmt, text: str) -> None:
        blanks = [""] * (node.end_lineno - node.lineno)
        self.lines[node.lineno - 1 : node.end_lineno] = [text, *blanks]

    def declare_import(self, node: ast.ImportFrom) -> None:
        kept = []
        for alias in node.names:
            name, local = alias.name, alias.asname or alias.name
            if node.module == "math":
                c_name = C_NAMES.get(name, name)
                self.from_math[local] = f"from libc.math cimport {c_name} as {local}"
                self.declare_once(self.from_math[local])
                continue
            home = module(node.module) if node.module in SOURCES else None
            if node.module == INLINED and name in home.others and home.returns_number(name):
                self.inline(home, name)
            elif home and name in home.classes | home.others:
                self.declarations.append(f"from {node.module} cimport {name}")
            if home and name in home.classes:
                self.classes.add(name)
            if not (home and name in home.others):
                kept.append(ast.unparse(alias))
        self.replace(node, f"from {node.module} import {', '.join(kept)}" if kept else "")

    def declare_once(self, declaration: str) -> None:
        if declaration not in self.declarations:
            self.declarations.append(declaration)

    def returns_number(self, name: str) -> bool:
        return ast.unparse(self.functions[name].returns) in ("float", "int")

    def inline(self, home: "Module", name: str) -> None:
        """Take a copy of another module's function and of what it calls, for C to inline."""
        if name in self.copied:
            return
        self.copied.add(name)
        function = home.functions[name]
        self.declarations.append(self.signature(function).replace("cpdef", "cdef"))
        self.lines += ast.unparse(function).splitlines()
        for used in [node.id for node in ast.walk(function) if isinstance(node, ast.Name)]:
            if used in home.functions:
                self.inline(home, used)
            elif used in home.from_math:
                self.declare_once(home.from_math[used])

    def declare_constant(self, node: ast.AnnAssign) -> None:
        name, c_type = ast.unparse(node.target), self.c_type(node.annotation)
        if name.startswith("_") and c_type in FAILURES and isinstance(node.value, ast.Constant):
            # The C compiler can then work with the number itself.
            below = self.lines[node.end_lineno :]
            value = ast.unparse(node.value)
            self.lines[node.end_lineno :] = [
                re.sub(rf"(?<![\w.]){name}\b", value, x) for x in below
            ]
        elif c_type in C_TYPES.values():
            self.declarations.append(f"cdef {c_type} {name}")
            self.lines.append(f"globals()[{name!r}] = {name}")
            self.others.add(name)

    def declare_class(self, node: ast.ClassDef) -> None:
        bases = f"({ast.unparse(node.bases[0])})" if node.bases else ""
        members = []
        for member in node.body:
            if isinstance(member, ast.AnnAssign):
                members.append(f"cdef public {self.c_type(member.annotation)} {member.target.id}")
                self.replace(member, "")
            elif isinstance(member, ast.FunctionDef):
                members += filter(None, [self.signature(member)])
        self.declarations.append(f"cdef class {node.name}{bases}:")
        self.declarations.append(textwrap.indent("\n".join([*members, "pass"]), "    "))

    def c_type(self, annotation: ast.expr | None) -> str:
        text = ast.unparse(annotation).strip("'") if annotation else ""
        if text.startswith("list["):
            item = text[len("list[") : -1].strip("'")
            is_typed = item in {*self.classes, "float", "int", "bool"}
            return f"list[{C_TYPES.get(item, item)}]" if is_typed else "list"
        optional = text.removesuffix(" | None")
        return optional if optional in self.classes else C_TYPES.get(text, "object")

    def signature(self, node: ast.FunctionDef) -> str | None:
        """Return a function's declaration, unless it needs something that only Python has."""
        arguments = node.args
        inner = (part for statement in node.body for part in ast.walk(statement))
        if node.decorator_list or node.name.startswith("__"):
            return None
        if arguments.vararg or arguments.kwarg or arguments.kwonlyargs:
            return None
        if any(isinstance(part, CLOSURES) for part in inner):
            return None
        listed = [f"{self.c_type(each.annotation)} {each.arg}" for each in arguments.args]
        for place in range(len(listed) - len(arguments.defaults), len(listed)):
            listed[place] += "=*"
        listed = ["self" if each == "object self" else each for each in listed]
        kind = "cdef" if node.name.startswith("_") else "cpdef"
        result = self.c_type(node.returns)
        declaration = f"{kind} {result} {node.name}({', '.join(listed)}){FAILURES.get(result, '')}"
        variables = self.variables(node)
        return f"@cython.locals({variables})\n{declaration}" if variables else declaration

    def variables(self, function: ast.FunctionDef) -> str:
        """Declare the variables whose types Cython does not infer.

        Those are annotated, or start at a float, or belong to a loop over ``enumerate``. An item's
        class is that of the lists that are annotated under the same name.
        """
        types = {}
        for node in ast.walk(function):
            for target in node.targets if isinstance(node, ast.Assign) else ():
                types |= dict.fromkeys(set_to_floats(target, node.value), "double")
            if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                c_type = self.c_type(node.annotation)
                if c_type != "object" and "[" not in c_type:
                    types[node.target.id] = c_type
            text = ast.unparse(node.iter) if isinstance(node, ast.For) else ""
            if found := re.fullmatch(r"enumerate\((.*?)(\w*)\)", text):
                counter, item = map(ast.unparse, node.target.elts)
                types[counter], kind = "Py_ssize_t", ITEMS.get(found[2])
                if kind in HOMES and kind not in self.classes:
                    self.declarations.insert(0, f"from {HOMES[kind]} cimport {kind}")
                if kind in HOMES or kind in ("float", "int"):
                    types[item] = C_TYPES.get(kind, kind)
        for argument in function.args.args:
            types.pop(argument.arg, None)
        return ", ".join(f"{name}={c_type}" for name, c_type in types.items())


def set_to_floats(target: ast.expr, value: ast.expr) -> list[str]:
    """Return the variables that an assignment sets to a float that is written out."""
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        pairs = zip(target.elts, value.elts, strict=False)
        return [name for pair in pairs for name in set_to_floats(*pair)]
    is_float = re.fullmatch(r"-?(inf|nan|\d+\.\d+)", ast.unparse(value))
    return [target.id] if is_float and isinstance(target, ast.Name) else []


MODULES: dict[str, Module] = {}


def module(name: str) -> Module:
    if name not in MODULES:
        MODULES[name] = Module(name)
    return MODULES[name]


def write(path: Path, lines: list[str]) -> None:
    """Write a file unless it is unchanged, since Cython goes by its time."""
    text = "\n".join([*lines, ""])
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")


def extensions() -> list[Extension]:
    # Contracted products would round otherwise than Python's do.
    flags = (
        []
        if sys.platform == "win32"
        else [
            "-O2",
            "-g0",
            "-ffp-contract=off",
            "-fno-plt",
            "-Wno-uninitialized",
            "-Wno-maybe-uninitialized",
        ]
    )
    found = [Extension(SHARED, [str(COPIES / "policy" / "_cython.c")], extra_compile_args=flags)]
    write(COPIES / "policy" / "_two.pxd", ["ctypedef (double, double) Two"])
    for name in SOURCES:
        each = module(name)
        write(each.path.with_suffix(".py"), each.lines)
        write(each.path.with_suffix(".pxd"), each.declarations)
        for folder in each.path.parents[: name.count(".")]:
            write(folder / "__init__.py", [])
        found.append(Extension(name, [f"{each.path}.py"], extra_compile_args=flags))
    Options.docstrings = False
    directives = {"infer_types": True, "annotation_typing": False, "auto_pickle": False}
    return cythonize(
        found,
        include_path=[str(COPIES)],
        compiler_directives=directives | {"binding": False, "initializedcheck": False},
        shared_utility_qualified_name=SHARED,
        nthreads=os.cpu_count() or 1,
        quiet=True,
    )


class Compile(build_ext):
    """Builds every compiled module or none, and leaves no stale one beside the source."""

    def run(self) -> None:
        self.parallel = os.cpu_count()
        if self.inplace:
            # An editable install would otherwise compile everything again each time.
            self.build_lib = str(Path("build", "inplace"))
            for path in Path("policy").rglob("*.so"):
                path.unlink()
        try:
            super().run()
            for path in Path("policy").rglob("*.so") if self.inplace else ():
                path.touch()
        except (CCompilerError, ExecError, PlatformError) as error:
            print(f"The engine is left uncompiled, and will be slow: {error}", file=sys.stderr)
            for path in Path(self.build_lib).rglob("*.so"):
                path.unlink()
            self.extensions = []


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": Compile})
