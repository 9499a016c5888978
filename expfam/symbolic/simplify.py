"""Rewriting that cannot run away.

sympy sees exp(3.7*theta) as exp(theta/10)**37, and exp(0.123456789*theta) as a polynomial of
a degree that fills the memory. These helpers hide such numbers from it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from expfam.symbolic.work_limit import attempt

_EFFORT = 1.0
_LARGEST_DEGREE = 24
_LARGEST_GAMMA = 400


def rational(value: float) -> sp.Rational:
    """Return the fraction that a float stands for: 1/3 for 1/3, and 37/10 for 3.7."""
    simple = Fraction(value).limit_denominator(1000)
    if abs(value) < 1e6 and float(simple) == value:
        return sp.Rational(simple.numerator, simple.denominator)
    return sp.Rational(repr(float(value)))


def recognised(value: float, tolerance: float) -> sp.Expr | None:
    """Return a simple constant within a relative tolerance of a number, if there is one."""
    if math.isinf(value) or value == 0:
        return sp.S(value) if value else sp.S.Zero
    shapes: list[tuple[float, Callable[[sp.Expr], sp.Expr]]] = [(value, lambda r: r)]
    shapes.append((value / math.pi, lambda r: r * sp.pi))
    if abs(value) < 20:
        sign = 1 if value > 0 else -1
        shapes.append((math.exp(abs(value)), lambda r: sign * sp.log(r)))
        shapes.append((value**2, lambda r: sign * sp.sqrt(r)))
        shapes.append((value**2 / math.pi, lambda r: sign * sp.sqrt(r * sp.pi)))
        shapes.append((value**2 * math.pi, lambda r: sign * sp.sqrt(r / sp.pi)))
    for number, build in shapes:
        simple = Fraction(number).limit_denominator(200)
        guess = build(sp.Rational(simple.numerator, simple.denominator))
        if abs(simple.numerator) < 10**5 and abs(float(guess) - value) <= tolerance * abs(value):
            return guess
    return None


def is_small_polynomial(expr: sp.Expr, x: sp.Symbol, most: int = 12) -> bool:
    """Whether a formula is a polynomial that varies with x and is cheap to expand."""
    powers = [p.exp for p in expr.atoms(sp.Pow) if p.has(x)]
    small = all(p.is_Integer and p > 0 for p in powers) and sum(powers) <= most
    return small and expr.has(x) and bool(expr.is_polynomial(x))


def is_linear(expr: sp.Expr, *symbols: sp.Symbol) -> bool:
    """Whether a formula is linear in some symbols.

    A constant derivative does not show it: sympy does not differentiate conditions.
    """
    return bool(expr.is_polynomial(*symbols)) and not any(
        expr.diff(x).has(*symbols) for x in symbols
    )


def linear_in(expr: sp.Expr, *kinds: type) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]] | None:
    """Split a formula into a rest and a slope for each call of some functions, if it is linear."""
    names = {call: sp.Dummy() for call in sorted(expr.atoms(*kinds), key=sp.default_sort_key)}
    form = expr.xreplace(names)
    if names and not is_linear(form, *names.values()):
        return None
    rest = form.xreplace(dict.fromkeys(names.values(), sp.S.Zero))
    return rest, {call: form.diff(name) for call, name in names.items()}


def has_awkward_power(expr: sp.Expr) -> bool:
    """Whether numbers may not be substituted: sympy takes 12**0.723456789 through 3**723456789."""
    return any(n.q > 1000 for p in expr.atoms(sp.Pow) for n in p.exp.atoms(sp.Rational))


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent, with a number's awkward power rounded to a float."""
    if exponent.is_Rational and exponent.q > 1000:
        number = abs(base.as_coeff_Mul()[0])
        if number.is_Rational and number not in (0, 1):
            size = number.p * number.q
            if not (size < 10**9 and sp.isprime(size)):
                rounded = sp.Float(float(number ** sp.Float(exponent, 30)))
                return rounded * sp.Pow(base / number, exponent)
    return sp.Pow(base, exponent)


def gamma(x: sp.Expr) -> sp.Expr:
    """Return gamma(x), to 40 digits where sympy would write out more than can be saved."""
    if x.is_Rational and x > _LARGEST_GAMMA:
        return sp.exp(sp.Rational(str(sp.loggamma(sp.Float(x, 60)).evalf(55))))
    return sp.gamma(x)


def substituted(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """Like ``expr.xreplace(values)``, but safe from awkward powers."""
    if expr in values:
        return values[expr]
    arguments = tuple(substituted(argument, values) for argument in expr.args)
    if arguments == expr.args:
        return expr
    return rebuilt(expr, arguments)


def rebuilt(expr: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    """Apply a formula's outermost operation to other arguments, without running away."""
    safe: dict[type, Callable[..., sp.Basic]] = {sp.Pow: power, sp.gamma: gamma}
    return safe.get(expr.func, expr.func)(*arguments)


def masked(expr: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Replace the awkward numbers in exponents by symbols; also return how to put them back."""
    names: dict[sp.Expr, sp.Symbol] = {}

    def hide(exponent: sp.Expr) -> sp.Expr:
        terms = []
        for term in sp.Add.make_args(exponent):
            number, rest = term.as_coeff_Mul()
            if number.is_Rational and max(abs(number.p), number.q) > 12:
                symbol = names.setdefault(abs(number), sp.Dummy("c", positive=True))
                term = sp.sign(number) * symbol * rest
            terms.append(term)
        return sp.Add(*terms)

    hidden = expr.replace(
        lambda e: e.is_Pow or isinstance(e, sp.exp),
        lambda e: sp.exp(hide(e.exp)) if isinstance(e, sp.exp) else e.base ** hide(e.exp),
    )
    return hidden, {symbol: number for number, symbol in names.items()}


def in_exponential(expr: sp.Expr, x: sp.Symbol, u: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Write each exp(a*x + b) as a small power of u = exp(rate*x); return the result and rate."""
    slopes = {}
    for part in sorted(expr.atoms(sp.exp, sp.Pow), key=sp.default_sort_key):
        base, exponent = (sp.E, part.exp) if isinstance(part, sp.exp) else part.args
        slope = exponent.diff(x) if is_linear(exponent, x) else sp.S.Zero
        if base.is_number and base.is_positive and slope != 0 and slope.is_number:
            slopes[part] = slope * sp.log(base), base ** exponent.xreplace({x: sp.S.Zero})
    if not slopes:
        return None
    unit = abs(next(iter(slopes.values()))[0])
    ratios = [slope / unit for slope, _ in slopes.values()]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    step = sp.Rational(math.gcd(*(r.p for r in ratios)), math.lcm(*(r.q for r in ratios)))
    if max(abs(ratio / step) for ratio in ratios) > _LARGEST_DEGREE:
        return None
    rate = unit * step
    return expr.xreplace({p: c * u ** (slope / rate) for p, (slope, c) in slopes.items()}), rate


def factored(expr: sp.Expr) -> sp.Expr:
    """Factor as a rational function of its variables and of whatever else it is made of."""
    return _as_rational_function(sp.factor, expr)


def _as_rational_function(rewrite: Callable[[sp.Expr], sp.Expr], expr: sp.Expr) -> sp.Expr:
    names: dict[sp.Expr, sp.Symbol] = {}

    def shield(e: sp.Expr) -> sp.Expr:
        if e.is_Symbol or e.is_Rational:
            return e
        if e.is_Add or e.is_Mul:
            return e.func(*map(shield, e.args))
        if e.is_Pow and e.exp.is_Integer and abs(e.exp) <= _LARGEST_DEGREE:
            return shield(e.base) ** e.exp
        return names.setdefault(e, sp.Dummy())

    shielded = shield(expr)
    result = attempt(_EFFORT, lambda: rewrite(shielded)) if len(names) <= 6 else None
    return expr if result is None else result.xreplace({s: e for e, s in names.items()})


def neatest(expr: sp.Expr) -> sp.Expr:
    """Return the shortest of a formula's expanded and factored forms."""
    if expr.is_Atom:
        return expr
    expanded = _as_rational_function(sp.expand_mul, expr)
    if any(not p.exp.is_number for p in expr.atoms(sp.Pow, sp.exp)):
        expanded = sp.powsimp(expanded)
    return shortest(*map(fewer_signs, (expanded, factored(expanded), factored(expr), expr)))


def hyperbolic(expr: sp.Expr) -> sp.Expr:
    """Write exp(x) + exp(-x) as 2*cosh(x), and their difference likewise."""

    def paired(total: sp.Expr) -> sp.Expr:
        for rising in sorted(total.atoms(sp.exp), key=sp.default_sort_key):
            a, b = total.coeff(rising), total.coeff(1 / rising)
            if a != 0 and b in (a, -a):
                joined = 2 * a * (sp.cosh if a == b else sp.sinh)(rising.exp)
                total = total - a * rising - b / rising + joined
        return total

    return expr.replace(lambda e: e.is_Add, paired)


def fewer_signs(expr: sp.Expr) -> sp.Expr:
    """Write -mu/(mu - 1) as mu/(1 - mu)."""

    def flipped(product: sp.Expr) -> sp.Expr:
        for i, factor in enumerate(product.args):
            base, degree = factor.as_base_exp()
            if base.is_Add and degree.is_odd and any(map(_is_negated, base.args)):
                return sp.Mul(-1, *product.args[:i], (-base) ** degree, *product.args[i + 1 :])
        return product

    return expr.replace(lambda e: e.is_Mul and _is_negated(e), flipped)


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def tidied(expr: sp.Expr, x: sp.Symbol, direction: int = 1) -> sp.Expr:
    """Factor in terms of exp(rate*x), or of exp(-rate*x) if the direction is -1."""
    u = sp.Dummy("u", positive=True)
    found = in_exponential(expr, x, u)
    if found is None:
        return factored(expr)
    form, rate = found
    form = form.xreplace({u: u**direction})
    if direction < 0:
        form = form.replace(sp.log, lambda inner: _log_without(factored(inner), u))
        form = form.xreplace({sp.log(u): -rate * x})
    form = form if form.has(sp.log) else factored(form)
    return form.xreplace({u: sp.exp(direction * rate * x)})


def _log_without(inner: sp.Expr, u: sp.Symbol) -> sp.Expr:
    degree = inner.as_powers_dict().get(u, 0)
    return degree * sp.log(u) + sp.log(inner / u**degree)


def shortest(*forms: sp.Expr) -> sp.Expr:
    """Return the first of the forms with the fewest operations."""
    return min(forms, key=sp.count_ops)
