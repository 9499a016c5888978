"""`VectorFamily`, the public face of families with several parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from expfam.arrays import Floats, Values, as_floats, sample_shape
from expfam.errors import FamilyError
from expfam.family import Family, Formula
from expfam.numeric.export import ArrayLibrary, require_formula
from expfam.reading import Names, read_constants, read_label, read_variable
from expfam.sampling.known_laws import is_blurred
from expfam.symbolic.derive import presented
from expfam.symbols import observation, y
from expfam.vector.assembly import VectorParts, parts_of
from expfam.vector.definition import read_vector_parametrisation, read_vector_triple, written
from expfam.vector.density import factors_of
from expfam.vector.derive import VectorSymbolic
from expfam.vector.display import derivation
from expfam.vector.fixing import remaining_density, remaining_triple
from expfam.vector.functions import require
from expfam.vector.lambdified import QUANTITIES, lambdified
from expfam.vector.parameters import UsualParameters

_NATURAL, _MEAN, _PARAMETER = "natural parameter", "mean", "parameter"
_NO_MEMBER = "No member has the mean {}: it is outside the range of means, or on its edge."
_NOT_CONVERGED = (
    "The search for the natural parameters of the mean {} did not converge. Either no member has "
    "this mean, or it is too close to the edge of their range to be resolved."
)
_BEYOND_REACH = (
    "The result at {} is beyond this family's reach: it cannot be computed accurately. Centre and "
    "rescale y, or give a formula for A if it has none."
)
_quiet = np.errstate(all="ignore")


class VectorFamily:
    r"""The densities :math:`h(y)\, e^{\theta \cdot T(y) - A(\theta)}` with several statistics.

    `from_density` makes one from a density as a textbook prints it.

    "Mean" always means the mean of T(y). A vector is on the last axis of an array, in the order of
    T or of the parameters, and the other axes broadcast. Every method raises `FamilyError` for NaN,
    for a value outside its range, and where it cannot be accurate.

    Parameters
    ----------
    T : list of sympy expressions or str
        From 2 to 15 linearly independent statistics, in ``y``.
    h : sympy expression, str or number
        The base measure, in ``y``.
    A : sympy expression or str, optional
        The log-partition function, in ``theta_1``, ``theta_2`` and so on. If omitted it is derived,
        or else computed by quadrature.
    support : sympy set or str
        The values of y, as for `Family`.
    domain : str or sympy Boolean, optional
        The strict linear inequalities under which the mass is finite, such as
        ``"theta_1 > -1 and theta_2 < 0"``. If omitted they are worked out.
    parameters, natural : optional
        A mapping from each usual parameter to its range, and theta as a list of formulas in them.
    B : sympy expression or str, optional
        A as a formula in the usual parameters.
    name, constants, variable : optional
        As for `Family`.

    Raises
    ------
    FamilyError
        If the statistics are linearly dependent, or A or the domain is wrong.

    Notes
    -----
    Two families are equal if they have the same T, in the same order, and the same h and support.

    A vector family has no atoms, and is not checked for steepness. On the integers its statistics
    cannot repeat, as ``(-1)^y`` does. Its means lose a spread far below their size to rounding,
    which `kl_parameter` avoids.

    Examples
    --------
    >>> normal = VectorFamily(T=["y", "y^2"], h=1, support="(-oo, oo)")
    >>> normal.symbolic.domain
    theta_2 < 0
    >>> normal.natural([1, 5])
    array([ 0.25 , -0.125])
    """

    def __init__(
        self,
        T: Sequence[Formula],
        h: Formula,
        A: Formula | None = None,
        *,
        support: sp.Set | str,
        domain: sp.Basic | str | Sequence[str] | None = None,
        name: str | None = None,
        constants: Mapping[str, Formula] | None = None,
        parameters: Mapping[str, sp.Set | str] | None = None,
        natural: Sequence[Formula] | None = None,
        B: Formula | None = None,
        variable: str | sp.Symbol = "y",
    ) -> None:
        self._read(
            T, h, A, support, domain, name, constants, parameters, natural, B, variable, True
        )

    def _read(self, *arguments: Any) -> None:
        T, h, A, support, domain, name, constants, parameters, natural, B, variable, seek = (
            arguments
        )
        known, label = read_constants(constants), read_label(name)
        observed = read_variable(variable, [*known, *_names(parameters)])
        triple = read_vector_triple(T, h, A, support, domain, known, observed)
        usual = read_vector_parametrisation(parameters, natural, B, len(triple.T), known)
        self._adopt(parts_of(triple, usual, seek and A is None), label, known, observed)

    def _adopt(self, parts: VectorParts, name: str, constants: Names, variable: str) -> None:
        self._parts, self._name, self._constants, self._variable = parts, name, constants, variable
        self._functions, self._domain = parts.functions, parts.analysis.domain
        self._key, self._count = parts.triple._replace(A=None, domain=None), len(parts.triple.T)

    @classmethod
    def from_density(
        cls,
        density: Formula,
        parameters: Mapping[str, sp.Set | str],
        support: sp.Set | str,
        *,
        constants: Mapping[str, Formula] | None = None,
        name: str | None = None,
        variable: str | sp.Symbol = "y",
    ) -> "VectorFamily":
        """Factor a density or mass function into T, h and A, and check the result against it.

        Parameters
        ----------
        density : sympy expression or str
            A formula in ``y``, the parameters and the constants.
        parameters : mapping of str to sympy interval or str
            The range of each unknown parameter, whose ends may use the parameters before it.
        support, constants, name, variable
            As for `Family.from_density`.

        Raises
        ------
        FamilyError
            If the support moves with a parameter, or the density does not factor, does not sum to
            one, or has more or fewer statistics than parameters. With more, it is called curved.

        Examples
        --------
        >>> amounts = VectorFamily.from_density(
        ...     "y^(k-1) * exp(-y/s) / (Gamma(k) * s^k)",
        ...     parameters={"k": "(0, oo)", "s": "(0, oo)"}, support="(0, oo)",
        ... )
        >>> list(amounts.symbolic.T), list(amounts.symbolic.to_natural)
        ([log(y), y], [k - 1, -1/s])
        """
        known, label = read_constants(constants), read_label(name)
        observed = read_variable(variable, [*known, *_names(parameters)])
        triple, usual = factors_of(density, parameters, support, known, observed)
        family = cls.__new__(cls)
        family._adopt(parts_of(triple, usual, True), label, known, observed)
        return family

    def fix(self, /, **values: Formula) -> "Family | VectorFamily":
        """Return the family in which some parameters are known: a `Family` if one is left.

        The names are those of the usual parameters. If there are none, they are ``theta_1``,
        ``theta_2`` and so on.

        Examples
        --------
        >>> from expfam import gamma
        >>> gamma().fix(shape=2).symbolic.variance_from_mean
        mu**2/2
        """
        known, support = read_constants(values), self._parts.triple.support
        shown = {y: observation(self._variable)}
        common: dict[str, Any] = {"support": support, "name": self.name, "variable": self._variable}
        if self._parts.usual is None:
            triple = remaining_triple(self._parts, known)
            kind: Any = VectorFamily if isinstance(triple["T"], list) else Family
            return kind(**triple, **common, constants=self._constants)
        density, ranges = remaining_density(self._parts, known)
        common["constants"] = {**self._constants, **known}
        if len(ranges) > 1:
            return VectorFamily.from_density(density.xreplace(shown), ranges, **common)
        return Family.from_density(density.xreplace(shown), *ranges.popitem(), **common)

    @property
    def name(self) -> str:
        """The name that displays and messages use."""
        return self._name

    @cached_property
    def symbolic(self) -> VectorSymbolic:
        """The formulas, as sympy expressions. ``symbolic.symbols`` has their symbols by name."""
        return presented((self._parts.usual or self._parts).symbolic, self._variable)

    @property
    def constants(self) -> dict[str, float]:
        """The known constants that the family was made with."""
        return {name: float(value) for name, value in self._constants.items()}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the usual parameters, in order. There may be none."""
        usual = self._parts.usual
        return () if usual is None else tuple(map(str, usual.given.parameters))

    @property
    def dimension(self) -> int:
        """The number of statistics, which is the length of every vector."""
        return self._count

    @property
    def discrete(self) -> bool:
        """Whether the support is a finite set or a range of integers."""
        return not self._parts.triple.support.is_Interval

    def _usual(self) -> UsualParameters:
        if self._parts.usual is None:
            raise FamilyError(
                f"{self.name} has no usual parameters. Use its means or natural parameters, or "
                "make it with VectorFamily.from_density."
            )
        return self._parts.usual

    def _vectors(self, values: ArrayLike, what: str) -> Floats:
        x = as_floats(values, what)
        if x.shape[-1:] != (self._count,):
            raise FamilyError(
                f"A {what} of this family is {self._count} numbers on the last axis, but the array "
                f"has the shape {x.shape}."
            )
        finite = np.isfinite(x)
        inside = self._domain.slack(x) > 0 if what == _NATURAL else finite
        if np.count_nonzero(finite) + np.count_nonzero(inside) < finite.size + inside.size:
            rows = x.reshape(-1, self._count)
            require(np.isfinite(rows).all(axis=1), rows, f"The {what} {{}} is NaN or infinite.")
            message = f"The {what} {{}} is outside the domain, {self._domain.condition}."
            require(self._domain.contains(rows), rows, message)
        return x

    def _apply(self, function: Callable[..., Floats], what: str, *arguments: ArrayLike) -> Values:
        return _by_rows(function, *(self._vectors(x, what) for x in arguments))

    @_quiet
    def log_partition(self, natural: ArrayLike) -> Values:
        r"""Return :math:`A(\theta)`."""
        return self._apply(self._functions.log_partition, _NATURAL, natural)

    @_quiet
    def mean(self, natural: ArrayLike) -> Values:
        """Return the mean of T(y), which is the gradient of A."""
        return self._apply(self._functions.mean, _NATURAL, natural)

    @_quiet
    def fisher(self, natural: ArrayLike) -> Values:
        """Return the Fisher information on the last two axes. It is the covariance of T(y)."""
        return self._apply(self._functions.fisher, _NATURAL, natural)

    @_quiet
    def natural(self, mean: ArrayLike) -> Values:
        """Return the natural parameters of a mean: for a sample's, its most likely member.

        Without a closed form they are found by Newton's method, which raises `FamilyError` if it
        does not converge. No member has a mean on the edge of the range.
        """
        return self._apply(self._natural, _MEAN, mean)

    def _natural(self, means: Floats) -> Floats:
        x, closed = self._functions.natural(means), self._parts.symbolic.natural is not None
        require(~np.isnan(x[:, 0]), means, _NO_MEMBER if closed else _NOT_CONVERGED)
        return x

    def _by_means(self, name: str, *means: Floats) -> Floats:
        both = np.concatenate(means)
        require(self._functions.is_mean(both), both, _NO_MEMBER)
        return self._functions.formula(name)(np.hstack(means))[:, 0]

    @_quiet
    def conjugate(self, mean: ArrayLike) -> Values:
        r"""Return :math:`b(\mu) = \sup_\theta\, \mu \cdot \theta - A(\theta)` at a mean.

        For a discrete family with a closed form, the mean may be on the edge of its range.
        """

        def conjugate(means: Floats) -> Floats:
            if self._parts.symbolic.conjugate is not None:
                return self._by_means("conjugate", means)
            x = self._natural(means)
            return (x * means).sum(axis=1) - self._functions.log_partition(x)

        return self._apply(conjugate, _MEAN, mean)

    @_quiet
    def kl(self, p: ArrayLike, q: ArrayLike) -> Values:
        """Return the KL divergence from the natural parameters ``p`` to ``q``."""
        return self._apply(self._functions.kl, _NATURAL, p, q)

    @_quiet
    def kl_grad(self, p: ArrayLike, q: ArrayLike) -> tuple[Values, Values]:
        """Return the gradients of `kl` by ``p`` and by ``q``."""
        both = self._apply(self._functions.kl_grad, _NATURAL, p, q)
        return both[..., 0, :], both[..., 1, :]

    @_quiet
    def kl_mean(self, a: ArrayLike, b: ArrayLike) -> Values:
        """Return the KL divergence between two means, which may lie where `conjugate` allows."""

        def kl(a: Floats, b: Floats) -> Floats:
            if self._parts.symbolic.kl_mean is not None:
                return self._by_means("kl_mean", a, b)
            p, q = np.split(self._natural(np.concatenate([a, b])), 2)
            return self._functions.kl_of_inverted(a - b, p, q)

        return self._apply(kl, _MEAN, a, b)

    @_quiet
    def to_natural(self, parameter: ArrayLike) -> Values:
        """Return the natural parameters for values of the usual ones."""
        return self._apply(self._usual().to_natural, _PARAMETER, parameter)

    @_quiet
    def to_parameter(self, natural: ArrayLike) -> Values:
        """Return the usual parameters for natural ones."""
        return self._apply(self._usual().to_parameter, _NATURAL, natural)

    @_quiet
    def kl_parameter(self, a: ArrayLike, b: ArrayLike) -> Values:
        """Return the KL divergence from the usual parameters ``a`` to ``b``."""
        if self._usual().symbolic.kl_parameter is None:
            return self.kl(self.to_natural(a), self.to_natural(b))
        return self._apply(self._usual().kl, _PARAMETER, a, b)

    @_quiet
    def in_domain(self, natural: ArrayLike) -> Values:
        """Return whether each vector of natural parameters is that of a member."""
        return self._domain.contains(as_floats(natural, _NATURAL))

    @_quiet
    def in_support(self, y: ArrayLike) -> Values:
        """Return whether each number can be observed. NaN cannot."""
        points = as_floats(y, "observation")
        return self._parts.membership.possible(points.ravel()).reshape(points.shape)[()]

    @_quiet
    def statistic(self, y: ArrayLike) -> Values:
        """Return T(y) on a new last axis. An observation outside the support is refused."""
        points = as_floats(y, "observation")
        return self._parts.statistic(points.ravel()).reshape(*points.shape, self._count)

    @_quiet
    def logpdf(self, y: ArrayLike, natural: ArrayLike) -> Values:
        """Return the log of the density or probability of y, which is -inf outside the support."""
        points = as_floats(y, "observation")[..., None]
        return _by_rows(self._parts.logpdf, points, self._vectors(natural, _NATURAL))

    def sample(self, natural: ArrayLike, size: Any = None, rng: Any = None) -> Values:
        """Draw observations y, as `Family.sample` does.

        By default ``size`` is the shape of ``natural`` without its last axis.
        """
        return self.sample_with_statistic(natural, size, rng)[0]

    @_quiet
    def sample_with_statistic(
        self, natural: ArrayLike, size: Any = None, rng: Any = None
    ) -> tuple[Values, Floats]:
        """Draw observations y as `sample` does, and return them with T(y) on a new last axis.

        T is that of each draw before it was rounded, so it stays accurate where y rounds to an
        end of the support, as a beta variable with a small shape often does.
        """
        x = self._vectors(natural, _NATURAL)
        shape = x.shape[:-1] if size is None else sample_shape(size, x.shape[:-1])
        rows = np.broadcast_to(x, (*shape, self._count)).reshape(-1, self._count)
        points, statistics = self._parts.draw(rows, np.random.default_rng(rng))
        members = x.reshape(-1, self._count)
        variances = np.einsum("nii->ni", self._functions.fisher(members))
        blurred = not self.discrete and is_blurred(self._functions.mean(members), variances)
        if blurred or not np.isfinite(statistics).all():
            raise FamilyError(
                "This member cannot be sampled: floats cannot hold its draws, or tell them apart. "
                "Measure y from a point near its mean, in units near its spread."
            )
        observed = self._parts.analysis.measure.parts[0].points.observed(points.reshape(shape))
        return observed, statistics.reshape(*shape, self._count)

    @_quiet
    def lambdify(self, quantity: str, modules: str = "numpy") -> Callable[..., Any]:
        """Return a method as a plain function of arrays, as `Family.lambdify` does.

        It has no arbitrary precision to fall back on, so it may overflow or lose digits at extreme
        parameters. It does not check means or usual parameters against their ranges.
        """
        require_formula(self.symbolic, quantity, QUANTITIES, self.name)
        library = ArrayLibrary(modules)
        return library.public(lambdified(quantity, library, self._parts))

    def derivation(self, format: Literal["text", "latex"] = "text") -> str:
        """Return the definition and what follows from it, for a terminal or LaTeX's math mode."""
        return derivation(self.name, self.symbolic, self._constants, self._variable, format)

    def to_dict(self) -> dict[str, Any]:
        """Return the definition as text and lists, for JSON and `from_dict`. Its T is a list."""
        triple, usual, name, constants, variable = self.__getstate__()
        return {"name": name, **written(triple, usual, constants, variable)}

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "VectorFamily":
        """Rebuild a family from `to_dict`, without seeking an ``A`` that is left out."""
        try:
            bound = inspect.signature(cls).bind(**spec)
            bound.apply_defaults()
            if "parameters" in spec:
                bound.arguments["parameters"] = dict(spec["parameters"])
        except (TypeError, ValueError) as error:
            raise FamilyError(f"This is not a VectorFamily: {error}.") from None
        family = cls.__new__(cls)
        family._read(*bound.arguments.values(), False)
        return family

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, VectorFamily) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __getstate__(self) -> tuple[Any, ...]:
        usual = None if self._parts.usual is None else self._parts.usual.given
        return self._parts.triple, usual, self._name, self._constants, self._variable

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._adopt(parts_of(state[0], state[1], False), *state[2:])

    def __repr__(self) -> str:
        return f"<VectorFamily {self.name!r} with the statistics {list(self.symbolic.T)}>"

    def __str__(self) -> str:
        return self.derivation()

    def _repr_latex_(self) -> str:
        return f"$$\n{self.derivation('latex')}\n$$"


def _names(parameters: Any) -> list[Any]:
    return list(parameters) if isinstance(parameters, Mapping) else []


def _by_rows(function: Callable[..., Floats], *arrays: Floats) -> Values:
    """Broadcast all axes but the last, apply a function of rows, and refuse a NaN from it."""
    shape = arrays[0].shape[:-1]
    if any(x.shape[:-1] != shape for x in arrays):
        shape = np.broadcast_shapes(*(x.shape[:-1] for x in arrays))
        arrays = tuple(np.broadcast_to(x, shape + x.shape[-1:]) for x in arrays)
    rows = [x.reshape(-1, x.shape[-1]) for x in arrays]
    values = function(*rows)
    if np.count_nonzero(lost := np.isnan(values)):
        require(~lost.reshape(len(values), -1).any(axis=1), np.hstack(rows), _BEYOND_REACH)
    return values.reshape(shape + values.shape[1:])[()]
