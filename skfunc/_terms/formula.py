"""From the text of a formula to its terms. Nothing here sees data, or evaluates the text."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from formulaic.errors import FormulaParsingError
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.algos import tokenize, tokens_to_ast
from formulaic.parser.types import Token

from skfunc._input.frames import TIME
from skfunc._input.parameters import MAX_COEFFICIENTS, check_count
from skfunc._numerics.bspline import DEGREE

_CALL = re.compile(r"([\w.]+)\((.*)\)", re.DOTALL)
_KNOWN_SIGN = re.compile(r"[:*()]|[-+]+")
_DECLARATIONS = {"factor": "factor", "C": "factor", "numeric": "numeric"}
_AS_A_COLUMN = "To transform a column, add the result to X as a new one."
_POWER = f"Write products out with : or *. {_AS_A_COLUMN}"
#: What to write for operators that other formula languages have.
_INSTEAD = {
    "~": "The response is the Y that you pass to fit: write only what follows the ~.",
    "|": "There are no random effects. Leave that term out, and pass the subjects as groups= to "
    "a bootstrap or test, which allows for any dependence within a subject.",
    "/": f"For b nested in a, write a + a:b. {_AS_A_COLUMN}",
    "**": _POWER,
    "^": _POWER,
}
_ALWAYS_A_MEAN = (
    "but the mean curve is always in the model. Leave that out; for each level's own curve, "
    "use predict or confidence_band."
)


@dataclass(frozen=True)
class FormulaTerm:
    """The product of the columns `by` and a curve, a constant, or a surface `across` a column.

    An integral is over the curves in the column `across`.
    """

    name: str
    kind: Literal["curve", "shift", "surface", "integral"]
    by: tuple[str, ...] = ()
    across: str | None = None
    n_basis: int | str = "auto"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.by if self.across is None else (self.across, *self.by)

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """The term's identity, however it is written: `a:b` and `b:a` have the same key."""
        return self.kind, self.across, frozenset(self.by)

    def holds(self, other: "FormulaTerm") -> bool:
        """Say whether this term can fit whatever the other can, given enough B-splines."""
        if "integral" in (self.kind, other.kind):
            return self.key == other.key
        if other.kind == "surface" or (self.kind, other.kind) == ("shift", "curve"):
            return self.key == other.key
        return set(other.by) in (set(self.by), set(self.columns))


MEAN = FormulaTerm(f"s({TIME})", "curve")


@dataclass(frozen=True)
class Formula:
    """The terms in the order written, after the mean curve, and the columns of a declared kind."""

    terms: tuple[FormulaTerm, ...]
    factors: frozenset[str]
    numbers: frozenset[str]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))

    def check_main_effects(self, factors: Collection[str]) -> None:
        """Refuse a product in which R would give the reference level an effect too."""
        for term in self.terms:
            for factor in (name for name in term.by if name in factors):
                rest = replace(term, by=tuple(name for name in term.by if name != factor))
                if not any(other.holds(rest) for other in self.terms):
                    raise ValueError(
                        f"The term {term.name!r} holds only differences from the reference level "
                        f"of {factor!r}, and no term gives that level its own effect. Add "
                        f"{self._written(rest, ':')} to the formula, or write "
                        f"{self._written(term, ' * ')}."
                    )

    def _written(self, term: FormulaTerm, operator: str) -> str:
        kinds = dict.fromkeys(self.factors, "factor({})") | dict.fromkeys(
            self.numbers, "numeric({})"
        )
        parts = [kinds.get(name, "{}").format(quoted(name)) for name in term.by]
        function = "s" if term.kind == "surface" else "curve"
        size = "" if term.n_basis == "auto" else f", {term.n_basis}"
        surface = [] if term.across is None else [f"{function}({quoted(term.across)}{size})"]
        text = operator.join(surface + parts)
        return f"const({text})" if term.kind == "shift" else text


def holding_all(formulas: Sequence[Formula]) -> str:
    """Write the smallest formula that can fit whatever any of these can."""
    factors = frozenset().union(*(each.factors for each in formulas))
    numbers = frozenset().union(*(each.numbers for each in formulas)) - factors
    terms: dict[tuple[Any, ...], FormulaTerm] = {}
    for term in (term for each in formulas for term in each.terms if term != MEAN):
        if term.across in factors:
            term = replace(term, kind="curve", by=term.columns, across=None, n_basis="auto")
        sizes = term.n_basis, terms.get(term.key, term).n_basis
        terms[term.key] = replace(term, n_basis="auto" if "auto" in sizes else max(sizes))
    whole = Formula(tuple(terms.values()), factors, numbers)
    kept = [t for t in whole.terms if not any(_overlaps(other, t) for other in whole.terms)]
    return " + ".join(["1", *(whole._written(term, ":") for term in kept)])


def quoted(column: str) -> str:
    """Return a column's name as it is written in a formula."""
    return column if column.isidentifier() else f"`{column}`"


def parse_formula(text: Any, time: str = TIME) -> Formula:
    """Read a formula, in a model whose time the user calls `time`."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be text, such as 'age + sex', not a {type(text).__name__}.")
    reader = _Reader(time)
    try:
        terms = _distinct([MEAN, *reader.terms(text.strip().removeprefix("~"))])
    except FormulaParsingError as error:
        raise ValueError(
            f"formula={text!r} cannot be read: {str(error).splitlines()[0].rstrip('.')}. Join "
            "terms with +, close every bracket, and put a name with spaces or signs in "
            "backquotes, as in `body mass`."
        ) from None
    _refuse_overlap(terms)
    return Formula(tuple(terms), reader.declared("factor"), reader.declared("numeric"))


@dataclass
class _Reader:
    """Walks formulaic's syntax tree. Its later stages would read `const(a:b)` as Python."""

    time: str
    #: The ways in which each column was written: "factor", "numeric" or "plain".
    uses: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def terms(self, text: str) -> list[FormulaTerm]:
        tokens = _tokens(text)
        for token in tokens:
            is_sign = token.kind in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)
            if is_sign and not _KNOWN_SIGN.fullmatch(token.token):
                known = (remedy for sign, remedy in _INSTEAD.items() if sign in token.token)
                usual = "Join terms with +, -, : or *, and put a name with signs in backquotes."
                raise ValueError(f"formula cannot have {token.token!r}. {next(known, usual)}")
        tree = tokens_to_ast(tokens, DefaultOperatorResolver())
        return [] if tree is None else self._expand(tree)

    def declared(self, kind: str) -> frozenset[str]:
        return frozenset(name for name, uses in self.uses.items() if kind in uses)

    def _expand(self, node: Any) -> list[FormulaTerm]:
        # A long sum nests to the left, more deeply than recursion could follow.
        chain = []
        while not isinstance(node, Token) and len(node.args) == 2:
            chain.append(node)
            node = node.args[0]
        if isinstance(node, Token):
            terms = self._leaf(node)
        else:
            terms = _joined([], node.operator.symbol, self._expand(node.args[0]))
        for link in reversed(chain):
            terms = _joined(terms, link.operator.symbol, self._expand(link.args[1]))
        return terms

    def _leaf(self, token: Token) -> list[FormulaTerm]:
        if token.kind is Token.Kind.VALUE:
            if token.token == "1":
                return [MEAN]
            if token.token == "0":
                raise ValueError(f"formula has a 0, {_ALWAYS_A_MEAN}")
            raise ValueError(
                f"formula has {token.token!r} where a column should be. Name each column, in "
                "backquotes if it is not one word, as in `body mass`."
            )
        function, inside = _as_call(token)
        if function in ("s", "curve"):
            return [self._surface(token.token, function, inside)]
        if function == "const":
            terms = self.terms(inside)
            if not terms or any(term.kind != "curve" or not term.by for term in terms):
                raise ValueError(
                    f"formula has {token.token}, but const takes only columns and their "
                    "products. Write it like const(site) or const(site:sex)."
                )
            return [replace(term, name=f"const({term.name})", kind="shift") for term in terms]
        name = self._column(token)
        return [FormulaTerm(name, "curve", (name,))]

    def _column(self, token: Token) -> str:
        function, inside = _as_call(token)
        if function in _DECLARATIONS:
            arguments = _tokens(inside)
            if [argument.kind for argument in arguments] != [Token.Kind.NAME]:
                raise ValueError(
                    f"formula has {token.token}, but {function} takes one column and nothing "
                    "else. To choose a reference level, pass reference={column: level}."
                )
            token = arguments[0]
        elif token.kind is not Token.Kind.NAME:
            what = repr(token.token) if function is None else f"the function {function!r}"
            raise ValueError(
                f"formula cannot use {what} there: it is never run as code, and knows only s(x), "
                f"const(x), curve(x), factor(x) and numeric(x). {_AS_A_COLUMN}"
            )
        name = token.token
        if name in (TIME, self.time):
            raise ValueError(
                f"formula names {name!r}, which stands for the time. Leave it out: the mean "
                f"curve {MEAN.name} is always there, and every term but const varies over time."
            )
        self.uses[name].add(_DECLARATIONS.get(function or "", "plain"))
        if "factor" in self.uses[name] and len(self.uses[name]) > 1:
            raise ValueError(
                f"formula has {name!r} both with and without factor(). Write "
                f"factor({quoted(name)}) each time; to use it as a number too, copy the column."
            )
        return name

    def _surface(self, written: str, function: str, inside: str) -> FormulaTerm:
        tokens = _tokens(inside)
        options = " ".join(token.token for token in tokens[1:])
        size = re.fullmatch(r"(?:, (?:n_basis = )?(?:([0-9]+)|'auto'|\"auto\"))?", options)
        if (
            not tokens
            or size is None
            or _DECLARATIONS.get(_as_call(tokens[0])[0] or "") == "factor"
        ):
            raise ValueError(
                f"formula has {written}, but {function} takes one numeric column and perhaps its "
                f"number of B-splines. Write it like {function}(x), {function}(x, 5) or "
                f"{function}(x, n_basis=5)"
                + "; for a surface by group, s(x) * group" * (function == "s")
                + "."
            )
        name, n_basis = self._column(tokens[0]), size[1]
        if n_basis is not None:
            n_basis = check_count("n_basis", int(n_basis), DEGREE + 1, f" in {written}")
        kind: Literal["surface", "integral"] = "surface" if function == "s" else "integral"
        return FormulaTerm(f"{function}({name})", kind, (), name, n_basis or "auto")


def _tokens(text: str) -> list[Token]:
    """Split a formula. Words may hold the combining marks and joiners that many scripts need."""
    marks = "".join({c for c in text if unicodedata.category(c) in ("Mn", "Mc", "Cf")})
    return list(tokenize(text, word_chars=re.compile(rf"[.\w{marks}]")))


def _as_call(token: Token) -> tuple[str | None, str]:
    """Return the name of a function and the text in its brackets, if the token is a call."""
    call = _CALL.fullmatch(token.token) if token.kind is Token.Kind.PYTHON else None
    return (call[1], call[2]) if call else (None, "")


def _joined(left: list[FormulaTerm], symbol: str, right: list[FormulaTerm]) -> list[FormulaTerm]:
    if symbol == "-":
        return _without(left, right)
    n_products = 0 if symbol == "+" else len(left) * len(right)
    if max(n_products, len(left) + len(right)) > MAX_COEFFICIENTS:
        raise ValueError(
            f"formula has over {MAX_COEFFICIENTS:,} terms, which is the limit for a model's "
            "coefficients. Each * doubles the number: write the products that you need with :."
        )
    products = [_product(a, b) for a in left for b in right] if n_products else []
    return _distinct(products if symbol == ":" else [*left, *right, *products])


def _product(left: FormulaTerm, right: FormulaTerm) -> FormulaTerm:
    if MEAN in (left, right):
        return right if left == MEAN else left
    name, kinds = f"{left.name}:{right.name}", {left.kind, right.kind}
    for column in set(left.columns) & set(right.columns):
        raise ValueError(f"The term {name!r} multiplies {column!r} by itself. {_AS_A_COLUMN}")
    if "integral" in kinds:
        raise ValueError(
            f"The term {name!r} multiplies curve(), which takes no interactions. Add a column "
            "that holds the product of each curve and the other covariate."
        )
    if kinds == {"surface"}:
        raise ValueError(
            f"The term {name!r} multiplies two surfaces. Add them with +, or build the pipeline "
            "with a TensorSplineBasis of three columns."
        )
    if "shift" in kinds and len(kinds) > 1:
        raise ValueError(
            f"The term {name!r} is partly constant in time and partly not. Put the whole product "
            "in const(), or none of it."
        )
    return replace(right if right.kind == "surface" else left, name=name, by=left.by + right.by)


def _without(terms: list[FormulaTerm], removed: list[FormulaTerm]) -> list[FormulaTerm]:
    if MEAN in removed:
        raise ValueError(f"formula has - 1, {_ALWAYS_A_MEAN}")
    for term in removed:
        if term.key not in {other.key for other in terms}:
            raise ValueError(
                f"formula takes away {term.name!r}, which is not among the terms before it. "
                "Leave that out; if the - is part of a name, put the name in backquotes."
            )
    return [term for term in terms if term.key not in {other.key for other in removed}]


def _distinct(terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    found: dict[tuple[Any, ...], FormulaTerm] = {}
    for term in terms:
        if found.setdefault(term.key, term).n_basis != term.n_basis:
            raise ValueError(f"formula has {term.name!r} with two values of n_basis. Keep one.")
    return list(found.values())


def _overlaps(term: FormulaTerm, other: FormulaTerm) -> bool:
    # A surface is centred, and leaves its average to the curve with the same multipliers.
    is_its_average = other.kind == "curve" and set(other.by) == set(term.by)
    return other is not term and term.holds(other) and not is_its_average


def _refuse_overlap(terms: list[FormulaTerm]) -> None:
    """Refuse a term that contains another: their bands would split one effect arbitrarily."""
    by_multipliers = defaultdict(list)
    for term in terms:
        by_multipliers[frozenset(term.by)].append(term)
    for term in terms:
        for other in by_multipliers[frozenset(term.by)] + by_multipliers[frozenset(term.columns)]:
            if _overlaps(term, other):
                raise ValueError(
                    f"formula has both {other.name!r} and {term.name!r}, but the second contains "
                    "the first, so their effects cannot be told apart. Keep one."
                )
