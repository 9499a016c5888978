"""`Family`, the public face of the package."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from expfam.arrays import (
    Floats,
    Values,
    as_floats,
    binary,
    extent,
    gradient,
    require_within,
    sample_shape,
    unary,
)
from expfam.assembly import FamilyParts, build, parts_of
from expfam.density import parts_of_density, read_density
from expfam.distribution import read_distribution
from expfam.errors import FamilyError
from expfam.lambdified import QUANTITIES, lambdified
from expfam.numeric.export import ArrayLibrary, require_formula
from expfam.parameter import UsualParameter, usual_parameter
from expfam.parse import expression_text
from expfam.reading import Names, read_constants, read_label, read_variable
from expfam.symbolic.derive import Symbolic, presented
from expfam.symbolic.display import Derivation
from expfam.triple import Parametrisation, read_parametrisation, read_saved, read_triple, written

Formula: TypeAlias = sp.Expr | str | float

_NATURAL, _MEAN, _OBSERVATION = "natural parameter", "mean", "observation"
_PARAMETER = "parameter"
_quiet = np.errstate(all="ignore")


class Family:
    r"""The densities :math:`h(y)\, e^{\theta T(y) - A(\theta)}`, and all that follows from them.

    `from_density` makes one from a density as a textbook prints it.

    "Mean" always means the mean of T(y), and "natural" the parameter theta. Every method
    broadcasts, returns a scalar for scalars, and raises `FamilyError` for NaN or a value outside
    its range. At an end of a range it returns the limit.

    Parameters
    ----------
    T, h : sympy expression, str or number
        The sufficient statistic and the base measure, in ``y``.
    A : sympy expression or str, optional
        The log-partition function, in ``theta``. If omitted it is derived by sympy, or else
        computed by quadrature.
    support : sympy set or str
        The values of y: ``"(0, oo)"``, ``"[0, 1]"``, ``"{0, 1}"``, or ``"0..oo"`` for integers.
    domain : sympy interval or str, optional
        The open interval of theta on which the mass is finite. If omitted it is worked out.
    name : str, optional
        Used in displays and messages only.
    atoms : mapping of number to number, optional
        Point masses beside a support that is an interval: each point's weight, in place of h.
    constants : mapping of str to number, optional
        The values of any other names in the formulas and sets.
    parameter, within, natural : optional
        The usual parameter's name, its range, and theta as a formula in it: for example
        ``"rate"``, ``"(0, oo)"`` and ``"log(rate)"``.
    B : sympy expression or str, optional
        A as a formula in the usual parameter, for where A has none in theta.
    variable : str or sympy.Symbol, optional
        The name of the observation in the formulas, in place of ``y``.

    Raises
    ------
    FamilyError
        If the triple is not a steep exponential family.

    Notes
    -----
    Two families are equal if they have the same T, h, support and atoms, which determine their
    members. Their names and usual parameters may differ.

    Draws use NumPy's sampler if the variance function identifies one, and else rejection under a
    staircase, which is built once for each natural parameter.

    A value that cannot be computed accurately is *beyond reach*, and raises `FamilyError`. These
    are the limits:

    - A numeric family ends where rounding in :math:`\log h + \theta T` would cost the ninth digit,
      at some tens of thousands of counts or about a thousand standard deviations from 0. A formula
      for ``A`` removes the limit. So does centring y, if the distance is the cause.
    - Where `natural` has no closed form, a mean is beyond reach if its natural parameter is too
      large for a float. `variance_from_mean`, and divergences between close means, also need it to
      be more than about 1e-7 of its size away from an end of the domain.
    - On the integers, gaps, waves and steps from ``floor``, ``ceiling``, trigonometric functions
      and ``(-1)^y`` set no limit if they repeat within 1,024 integers, of which at most 32 are
      possible. Nor does a condition that is linear or quadratic in y. With any other pattern,
      8,192 integers are summed from each end of the support. On a longer support, sums and draws
      are then beyond reach unless the mass dies out within the first 4,096, and an h whose gaps
      seem to have no end is refused.
    - Narrow peaks and dips of T and h are found by a heuristic. It looks where the argument of a
      function turns or is 0, from 1e-12 to 1e12 away from 0 or an end of the support. More than 24
      of them are refused, as in ``1 + exp(-10^6 * sin(y)^2)``. It is not run on integers with a
      pattern that is summed term by term. A peak that it misses is left out of draws and of a
      numeric ``A`` with no error, and may get a correct ``A`` refused.
    - A statistic such as the Gumbel's ``exp(-y/b)`` underflows some 700 scales from 0. Centre y
      first.
    - `sample` clips a draw that overflows or underflows to the nearest float in the support.
      `sample_statistic` stays accurate there. Both refuse counts with a mean above 2**53, and a
      standard deviation of less than 16 floats.
    - A T that oscillates without bound, such as ``y*sin(y)``, is refused.
    - A search by sympy is limited by a count of function calls, so a slow machine finds the same
      formulas. Loading a family seeks no ``A`` that it was saved without. A stage that takes 60
      million calls is refused.
    - `from_density` factors products, powers, exponentials and cases. A family that is written
      another way is refused, with the advice to give ``T`` and ``h``.

    Examples
    --------
    >>> rayleigh = Family(T="y^2", h="y", A="-log(-2*theta)", support="(0, oo)")
    >>> rayleigh.symbolic.mean
    -1/theta
    >>> rayleigh.mean([-0.5, -2.0])
    array([2. , 0.5])
    >>> print(f"{rayleigh.kl_mean(2.0, 1.0):.6f}")
    0.306853
    """

    def __init__(
        self,
        T: Formula,
        h: Formula | None = None,
        A: Formula | None = None,
        *,
        support: sp.Set | str | None = None,
        domain: sp.Set | str | None = None,
        name: str | None = None,
        atoms: Mapping[Formula, Formula] | None = None,
        constants: Mapping[str, Formula] | None = None,
        parameter: str | sp.Symbol | None = None,
        within: sp.Set | str | None = None,
        natural: Formula | None = None,
        B: Formula | None = None,
        variable: str | sp.Symbol = "y",
    ) -> None:
        known, label = read_constants(constants), read_label(name)
        observed = read_variable(variable, [parameter, *known])
        triple = read_triple(T, h, A, support, domain, atoms, known, observed)
        usual = read_parametrisation(parameter, within, natural, B, known)
        self._adopt(build(triple), label, usual, known, observed)

    @classmethod
    def from_density(
        cls,
        density: Formula,
        parameter: str | sp.Symbol,
        within: sp.Set | str,
        support: sp.Set | str,
        *,
        constants: Mapping[str, Formula] | None = None,
        atoms: Mapping[Formula, Formula] | None = None,
        name: str | None = None,
        variable: str | sp.Symbol = "y",
    ) -> "Family":
        """Factor a density or mass function into T, h and A, and check the result against it.

        Parameters
        ----------
        density : sympy expression or str
            A formula in ``y``, the parameter and the constants.
        parameter : str or sympy.Symbol
            The name of the unknown parameter.
        within : sympy interval or str
            Its values, such as ``"(0, oo)"``. They may stop short of the family's whole domain.
        support : sympy set or str
            The values of y.
        constants : mapping of str to number, optional
            The values of any other names in the density and the sets.
        atoms : mapping, optional
            Beside a continuous density, the probability of each single point, as a formula in
            the parameter.
        name : str, optional
        variable : str or sympy.Symbol, optional
            The name of the observation in the formulas, in place of ``y``.

        Raises
        ------
        FamilyError
            If the support moves with the parameter, or the density needs two statistics, does
            not factor, or does not sum to one.

        Examples
        --------
        >>> counts = Family.from_density("exp(-lam) * lam^y / y!", "lam", "(0, oo)", "0..oo")
        >>> counts.symbolic.to_natural, counts.symbolic.kl_parameter
        (log(lam), lam_1*log(lam_1/lam_2) - lam_1 + lam_2)
        """
        known, label = read_constants(constants), read_label(name)
        observed = read_variable(variable, [parameter, *known])
        parts, usual = parts_of_density(
            read_density(density, parameter, within, support, atoms, known, observed)
        )
        return cls._of(parts, label, usual, known, observed)

    @classmethod
    def from_distribution(
        cls,
        variable: sp.Expr,
        parameter: str | sp.Symbol,
        *,
        within: sp.Set | str | None = None,
        constants: Mapping[str, Formula] | None = None,
        name: str | None = None,
    ) -> "Family":
        """Do as `from_density` does, with the density and support of a `sympy.stats` variable.

        If ``within`` is left out, it is whatever the distribution and the parameter's own
        assumptions allow of the negative numbers, (0, 1) and (1, oo).

        Examples
        --------
        >>> import sympy.stats
        >>> s = sympy.Symbol("s", positive=True)
        >>> Family.from_distribution(sympy.stats.Rayleigh("Y", s), parameter=s).symbolic.T
        y**2
        """
        density, allowed, support, kind = read_distribution(variable, parameter)
        values = allowed if within is None else within
        return cls.from_density(
            density, parameter, values, support, constants=constants, name=name or kind
        )

    def _adopt(
        self,
        parts: FamilyParts,
        name: str,
        usual: Parametrisation | None,
        constants: Names,
        variable: str,
    ) -> None:
        self._variable = variable
        self._parts, self._name, self._constants = parts, name, dict(constants)
        self._functions, self._divergence = parts.functions, parts.divergence
        self._parameter = None if usual is None else usual_parameter(usual, parts)
        self._key = parts.triple._replace(A=None, domain=None)
        self._hash = hash(self._key)

    @property
    def name(self) -> str:
        """The name that displays and messages use."""
        return self._name

    @cached_property
    def symbolic(self) -> Symbolic:
        """The formulas, as sympy expressions. ``symbolic.symbols`` has their symbols by name."""
        return presented((self._parameter or self._parts).symbolic, self._variable)

    @property
    def constants(self) -> dict[str, float]:
        """The known constants that the family was made with, such as ``{"sigma": 2.0}``."""
        return {name: float(value) for name, value in self._constants.items()}

    @property
    def parameter(self) -> str | None:
        """The name of the usual parameter, or None if the family has none."""
        return None if self._parameter is None else str(self._parameter.given.parameter)

    @property
    def parameter_range(self) -> tuple[float, float]:
        """The ends of the range of the usual parameter."""
        return self._usual().range

    @property
    def parameter_increasing(self) -> bool:
        """Whether theta, and with it the mean of T(y), rises with the usual parameter."""
        return self._usual().increasing

    def _usual(self) -> UsualParameter:
        if self._parameter is None:
            raise FamilyError(
                f"{self.name} has no usual parameter. Use its means or natural parameters, or "
                "make it with Family.from_density."
            )
        return self._parameter

    @property
    def natural_range(self) -> tuple[float, float]:
        """The ends of the domain of theta."""
        return self._functions.natural_range

    @property
    def mean_range(self) -> tuple[float, float]:
        """The ends of the range of means, which are also the bounds of T(y)."""
        return self._functions.mean_range

    @property
    def discrete(self) -> bool:
        """Whether the support is a finite set or a range of integers."""
        return self._parts.triple.discrete

    @_quiet
    def log_partition(self, natural: ArrayLike) -> Values:
        r"""Return :math:`A(\theta)`."""
        return unary(self._functions.log_partition, natural, _NATURAL)

    @_quiet
    def mean(self, natural: ArrayLike) -> Values:
        r"""Return the mean of T(y), which is :math:`A'(\theta)`."""
        return unary(self._functions.mean, natural, _NATURAL)

    @_quiet
    def variance(self, natural: ArrayLike) -> Values:
        r"""Return the variance of T(y), which is :math:`A''(\theta)` and the Fisher information."""
        return unary(self._functions.variance, natural, _NATURAL)

    @_quiet
    def natural(self, mean: ArrayLike) -> Values:
        r"""Return the natural parameter of a mean, which is :math:`b'(\mu)`.

        Examples
        --------
        >>> from expfam import bernoulli
        >>> bernoulli().natural([0, 0.5, 1])
        array([-inf,   0.,  inf])
        """
        return unary(self._functions.natural, mean, _MEAN)

    @_quiet
    def conjugate(self, mean: ArrayLike) -> Values:
        r"""Return :math:`b(\mu) = \sup_\theta\, \mu\theta - A(\theta)` at a mean.

        At an end of the range it is finite if T(y) takes that value with positive probability.
        """
        return unary(self._functions.conjugate, mean, _MEAN)

    @_quiet
    def variance_from_mean(self, mean: ArrayLike) -> Values:
        """Return the variance of T(y) for the member with a mean."""
        return unary(self._functions.variance_from_mean, mean, _MEAN)

    @_quiet
    def kl(self, p: ArrayLike, q: ArrayLike) -> Values:
        """Return the KL divergence :math:`A(q) - A(p) - A'(p)(q - p)`, for natural parameters."""
        return binary(self._divergence.kl, as_floats(p, _NATURAL), as_floats(q, _NATURAL))

    @_quiet
    def kl_mean(self, a: ArrayLike, b: ArrayLike) -> Values:
        """Return the KL divergence from the member with mean ``a`` to that with mean ``b``.

        Examples
        --------
        >>> from expfam import bernoulli
        >>> bernoulli().kl_mean([0, 0, 0.5], [0.001, 0, 0])
        array([0.0010005, 0.       ,       inf])
        """
        return binary(self._divergence.kl_mean, as_floats(a, _MEAN), as_floats(b, _MEAN))

    @_quiet
    def kl_from_mean(self, mean: ArrayLike, natural: ArrayLike) -> Values:
        """Return the KL divergence from the member with a mean to that with a natural parameter.

        For a sample mean, this is the log-likelihood per observation lost at ``natural``.
        """
        pair = as_floats(mean, _MEAN), as_floats(natural, _NATURAL)
        return binary(self._divergence.kl_from_mean, *pair)

    @_quiet
    def to_natural(self, parameter: ArrayLike) -> Values:
        """Return the natural parameter for a value of the usual one.

        Examples
        --------
        >>> from expfam import exponential
        >>> exponential().parameter, exponential().to_natural([0.5, 4])
        ('rate', array([-0.5, -4. ]))
        """
        return unary(self._usual().to_natural, parameter, _PARAMETER)

    @_quiet
    def to_parameter(self, natural: ArrayLike, *, clip: bool = False) -> Values:
        """Return the usual parameter for a natural one.

        The usual parameter's range may cover only part of the domain, as a concentration that
        must be positive does. A natural parameter beyond that part is refused. With ``clip=True``
        it gives the nearer end of the range, which suits an estimate or the end of an interval.
        """
        return unary(partial(self._usual().to_parameter, clip=clip), natural, _NATURAL)

    @_quiet
    def kl_parameter(self, a: ArrayLike, b: ArrayLike) -> Values:
        """Return the KL divergence from the usual parameter ``a`` to ``b``."""
        return binary(self._usual().kl, as_floats(a, _PARAMETER), as_floats(b, _PARAMETER))

    @_quiet
    def kl_grad(self, p: ArrayLike, q: ArrayLike) -> tuple[Values, Values]:
        """Return the derivatives of `kl` by ``p`` and by ``q``, inside the domain."""
        return gradient(self._divergence.kl_grad, as_floats(p, _NATURAL), as_floats(q, _NATURAL))

    @_quiet
    def kl_mean_grad(self, a: ArrayLike, b: ArrayLike) -> tuple[Values, Values]:
        """Return the derivatives of `kl_mean` by ``a`` and by ``b``. Both are 0 where a = b."""
        return gradient(self._divergence.kl_mean_grad, as_floats(a, _MEAN), as_floats(b, _MEAN))

    @_quiet
    def in_support(self, y: ArrayLike) -> Values:
        """Return whether each number can be observed. NaN cannot."""
        return unary(self._parts.observations.possible, y, _OBSERVATION)

    def statistic(self, y: ArrayLike) -> Values:
        """Return T(y), and raise `FamilyError` if an observation is outside the support."""
        return self._parts.observations.statistic_of(y)

    @_quiet
    def logpdf(self, y: ArrayLike, natural: ArrayLike) -> Values:
        """Return the log of the density or probability of y, which is -inf outside the support."""
        pair = as_floats(y, _OBSERVATION), self._inside_domain(natural)
        return binary(self._parts.observations.logpdf, *pair)

    def check_total(self, count: int, total: float) -> None:
        """Raise `FamilyError` if ``count`` observations cannot have this sum of T(y).

        The total must be within the bounds of T and, if T's values are evenly spaced, on their
        lattice. A total that passes may still be impossible for a subtler reason.
        """
        number, amount = as_floats(count, "count"), as_floats(total, "total")
        if number.ndim or amount.ndim:
            raise TypeError("The count and the total must be single numbers.")
        if not (0 <= number < math.inf and number % 1 == 0):
            raise FamilyError(f"The count must be a nonnegative whole number, not {count}.")
        if not math.isfinite(amount):
            raise FamilyError(f"The total must be finite, not {total}.")
        self._parts.observations.check_total(int(number), float(amount))

    @_quiet
    def sample(self, natural: ArrayLike, size: Any = None, rng: Any = None) -> Values:
        """Draw observations y.

        Parameters
        ----------
        natural : array_like
            Natural parameters inside the domain.
        size : int or tuple of int, optional
            The shape of the result. By default it is that of ``natural``.
        rng : numpy.random.Generator or int, optional
            A generator or a seed.

        Returns
        -------
        ndarray or scalar
            Integers for a support of integers, unless a draw exceeds 2**62; otherwise floats.

        Examples
        --------
        >>> from expfam import poisson
        >>> counts = poisson().sample(poisson().natural(4.0), size=10_000, rng=0)
        >>> print(round(counts.mean()), round(counts.var()))
        4 4
        """
        return self._parts.measure.points.observed(self._draw(natural, size, rng, False))

    @_quiet
    def sample_statistic(self, natural: ArrayLike, size: Any = None, rng: Any = None) -> Values:
        """Draw T(y), with the arguments of `sample`. It stays accurate where y would overflow."""
        return np.clip(self._draw(natural, size, rng, True), *self.mean_range)[()]

    def _draw(self, natural: ArrayLike, size: Any, rng: Any, statistic: bool) -> Floats:
        naturals = self._inside_domain(natural)
        shape = naturals.shape if size is None else sample_shape(size, naturals.shape)
        generator = np.random.default_rng(rng)
        return self._parts.draw(naturals, shape, generator, statistic)

    def _inside_domain(self, natural: ArrayLike) -> Floats:
        naturals = as_floats(natural, _NATURAL)
        require_within(naturals, self.natural_range, _NATURAL)
        for end in set(extent(naturals)) & set(self.natural_range) if naturals.size else ():
            raise FamilyError(
                f"The natural parameter {end!r} is an end of the domain, where the family has no "
                "member. Use a value inside it."
            )
        return naturals

    @_quiet
    def lambdify(self, quantity: str, modules: str = "numpy") -> Callable[..., Any]:
        """Return a method as a plain function of arrays, built from its stable closed forms.

        The function raises nothing. It gives NaN outside a range, and far out where the formula
        would overflow or lose its digits. At an end of the range of means it gives the limit. JAX
        can compile it, and differentiate it inside the range.

        Parameters
        ----------
        quantity : str
            The name of a method that has a formula in `symbolic`, such as ``"kl_mean"``.
        modules : {"numpy", "jax"}
            The array library. The forms are chosen for 64-bit floats, which JAX uses only with
            its option ``jax_enable_x64``.

        Raises
        ------
        FamilyError
            If the quantity has no closed form.

        Examples
        --------
        >>> from expfam import bernoulli
        >>> bernoulli().lambdify("kl_mean")([0, 0, 0.5], [0.001, 0, 0])
        array([0.0010005, 0.       ,       inf])
        """
        if quantity in ("to_natural", "to_parameter", "kl_parameter"):
            self._usual()
        require_formula(self.symbolic, quantity, QUANTITIES, self.name)
        library = ArrayLibrary(modules)
        return library.public(lambdified(quantity, library, self._parts, self._parameter))

    def derivation(self, format: Literal["text", "latex"] = "text") -> str:
        """Return the definition and what follows from it, for a terminal or LaTeX's math mode.

        Examples
        --------
        >>> from expfam import poisson
        >>> print(poisson().derivation())  # doctest: +ELLIPSIS
        Poisson
          support        y in 0..oo
        ...
          natural        b'(mu) = log(mu)
          conjugate      b(mu) = mu*log(mu) - mu
        ...
        """
        constants = {sp.Symbol(name): value for name, value in self._constants.items()}
        reverses = self._parameter is not None and not self._parameter.increasing
        shown = Derivation(
            self.name, self.symbolic, constants, self.mean_range, reverses, self._variable
        )
        return shown.written(format)

    def to_dict(self) -> dict[str, Any]:
        """Return the definition as text for `from_dict`. It has no ``A`` if A has no formula.

        Examples
        --------
        >>> from expfam import poisson
        >>> poisson().to_dict()  # doctest: +NORMALIZE_WHITESPACE
        {'name': 'Poisson', 'T': 'y', 'h': '1/factorial(y)', 'A': 'exp(theta)', 'support': '0..oo',
         'parameter': 'rate', 'within': '(0, oo)', 'natural': 'log(rate)'}
        """
        return {"name": self.name, **self._written(expression_text)}

    def _written(self, write: Callable[[sp.Basic], str]) -> dict[str, Any]:
        usual = None if self._parameter is None else self._parameter.given
        return written(self._parts.triple, usual, self._constants, self._variable, write)

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Family":
        """Rebuild a family from `to_dict`. The text is parsed, and never run as code.

        No formula is sought for an ``A`` that is left out, so the family is as it was saved.
        """
        triple, *rest = read_saved(spec)
        return cls._of(parts_of(triple), read_label(spec.get("name")), *rest)

    @classmethod
    def _of(cls, *arguments: Any) -> "Family":
        family = cls.__new__(cls)
        family._adopt(*arguments)
        return family

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Family):
            return NotImplemented
        return self._parts is other._parts or self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> tuple[Any, ...]:
        usual = None if self._parameter is None else self._parameter.given
        return self._parts.triple, self._name, usual, self._constants, self._variable

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._adopt(parts_of(state[0]), *state[1:])

    def __repr__(self) -> str:
        arguments = {**self._written(str), "name": self.name}
        return f"Family({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"

    def __str__(self) -> str:
        return self.derivation()

    def _repr_latex_(self) -> str:
        return f"$$\n{self.derivation('latex')}\n$$"


def same_parameter_map(first: Family, second: Family) -> bool:
    """Whether a value of the usual parameter gives both families the same natural parameter.

    Equal families need not agree in this: a Poisson rate times an exposure does not. The names of
    the parameters play no part, and two families without a usual parameter agree. This function
    is for `policy`, and is not public.
    """
    a, b = first._parameter, second._parameter
    return a is b or (a is not None and b is not None and a.maps_like(b))
