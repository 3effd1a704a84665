"""A model formula, parsed by formulaic once for each text.

`(a + b + c)^2` gives all pairs. Inside `I()`, `^` is a power, and `x^2` outside it is refused. `factor(x)` is `C(x)`.
`center`, `scale`, `poly` and `bs` keep their fitted means and knots for new rows. A column may be named like a Python
keyword, as in `log(yield)`. A term that is undefined in some row, such as the log of 0, is an error.
"""

import functools
import re
from typing import Any

from jaxcausal.data import limits
from jaxcausal.data.expression import STRING, Expression, hide_keywords, parse_expression, show_keywords
from jaxcausal.data.stata import formula_advice, range_advice
from jaxcausal.errors import SpecError

Term = tuple[Expression, ...]

_QUOTED = f"`[^`]*`|{STRING}"


class Formula:
    """`response ~ terms`. `option` is the argument that the text came from, for messages.

    `terms` holds the right side as products of factors; the intercept is the empty product.
    """

    def __init__(self, text: str, option: str = "outcome") -> None:
        if not isinstance(text, str):
            raise SpecError(f'{option}={text!r} is not a formula. Pass a string such as "y ~ x1 + x2".')
        self.text = text
        self.option = option
        self.left, self.terms = _parse(text, option)
        self.response = self.left.label
        self.factors = tuple({factor.label: factor for term in self.terms for factor in term}.values())
        self.predictors = tuple(dict.fromkeys(name for factor in self.factors for name in factor.variables))
        self.variables = tuple(dict.fromkeys(self.left.variables + self.predictors))

    def check_subtractions(self) -> None:
        """Refuse a minus that removes nothing, as in Stata's range `r1-r9`.

        Parsing allows one, because a saved result may have it in its formula and must still open.
        """
        if idle := _idle_subtraction(self.text):
            first, last = idle
            ranged = f"{range_advice(first, last)} " if first.isidentifier() and last.isidentifier() else ""
            raise SpecError(
                f"{self.option}={self.text!r} would leave {last} out: a minus removes a term, and there is no such "
                f"term before it. {ranged}For a difference, write I({first} - {last})."
            )

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot be sent to another process; the text can.
        return Formula, (self.text, self.option)


@functools.lru_cache(maxsize=512)
def _parse(text: str, option: str) -> tuple[Expression, tuple[Term, ...]]:
    import formulaic

    where = f"{option}={text!r}"
    powers = _with_powers(text)
    _check_outline(powers, where)
    try:
        parsed: Any = formulaic.Formula(hide_keywords(powers))
    except Exception as error:
        if advice := formula_advice(text):
            raise SpecError(f"{where} cannot be read. {advice}") from None
        reason = show_keywords(str(error)).strip().partition("\n")[0].rstrip(".")
        raise SpecError(
            f'{where} cannot be read: {reason}. Write it like "y ~ x + log(z)", with arithmetic and comparisons '
            "inside I(), factors as C(g), interactions as x:z, and backticks round a name that has spaces."
        ) from None
    if not (isinstance(parsed.lhs, formulaic.SimpleFormula) and isinstance(parsed.rhs, formulaic.SimpleFormula)):
        raise SpecError(f"{where} has parts separated by |. Give each equation its own formula.")
    left = [_term(term, where) for term in parsed.lhs]
    if len(left) != 1 or len(left[0]) != 1:
        raise SpecError(f"{where} must have one response left of ~. Put arithmetic inside I(), as in I(a + b).")
    if len(parsed.rhs) > limits.MAX_COLUMNS:
        raise SpecError(f"{where} has {len(parsed.rhs):,} terms and the limit is {limits.MAX_COLUMNS:,}. Remove some.")
    terms = tuple(_term(term, where) for term in parsed.rhs)
    if not terms:
        raise SpecError(f"{where} has nothing right of ~. Write 1 there for an intercept alone.")
    response = left[0][0]
    if any(factor.label == response.label for term in terms for factor in term):
        raise SpecError(f"{where} has {response.label!r} on both sides. Remove it from the right.")
    return response, terms


def _with_powers(text: str) -> str:
    # As text, not in the syntax tree: Python's ^ binds more loosely than a power does.
    return re.sub(rf"{_QUOTED}|\^", lambda match: "**" if match[0] == "^" else match[0], text)


@functools.lru_cache(maxsize=512)
def _idle_subtraction(text: str) -> tuple[str, str] | None:
    """The names on either side of the first minus that takes away a term which is not there."""
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import ASTNode

    def names(node: Any) -> list[str]:
        return [show_keywords(str(term)) for term in node.to_terms()]

    nodes = [DefaultFormulaParser().get_ast(hide_keywords(_with_powers(text)))] if "-" in text else []
    while nodes:
        if not isinstance(node := nodes.pop(), ASTNode):
            continue
        arguments = list(node.args)
        nodes += arguments
        if node.operator.symbol == "-" and len(arguments) == 2:
            kept, removed = map(names, arguments)
            # Taking away an interaction that is not there is no range and no difference, so it does no harm.
            is_single = len(removed) == 1 and len(next(iter(arguments[1].to_terms())).factors) == 1
            if is_single and kept and removed[0] not in {*kept, "1"} and kept[-1] != "1":
                return kept[-1], removed[0]
    return None


def _check_outline(text: str, where: str) -> None:
    """Catch what formulaic would accept with another meaning than the user's."""
    outline = re.sub(_QUOTED, "name", text)
    call = r"[\w.]+\([^()]*\)|\{[^{}]*\}"
    while True:
        # Innermost first: a call becomes a name, and plain brackets become square ones.
        shorter = re.sub(call, "name", outline)
        if shorter == outline:
            shorter = re.sub(r"(?<![\w.])\(([^()]*)\)", r"[\1]", outline)
        if shorter == outline:
            break
        outline = shorter
    left, tilde, right = outline.partition("~")
    if not tilde or not left.strip():
        raise SpecError(f'{where} has no left side. Name the response before a ~, as in "y ~ x1 + x2".')
    if not right.strip():
        raise SpecError(f"{where} has nothing right of ~. Write 1 there for an intercept alone.")
    if "|" in outline:
        raise SpecError(f"{where} has parts separated by |. Give each equation its own formula.")
    if re.search(r"(?<![\w.])\.(?![\w.])", outline):
        raise SpecError(f"{where} uses '.' for all other columns. Name the columns instead.")
    if re.search(r"(\w|\[\s*\w+\s*\])\s*\*\*", outline):
        raise SpecError(
            f"{where} has a power outside I(), where it means interactions and changes nothing. "
            "Write a square as I(x^2)."
        )
    # Formulaic expands products before anything can count their terms.
    powers = re.findall(r"\[([^\[\]]*)\]\s*\*\*\s*(\d+)", outline)
    sizes = [(terms.count("+") + 1) ** min(int(power), 20) for terms, power in powers]
    sizes += [2 ** part.replace("**", "").count("*") for part in outline.split("+")]
    if max(sizes) > 10 * limits.MAX_COLUMNS:
        raise SpecError(f"{where} has too many interactions to expand. List the ones that you need.")


def _term(term: Any, where: str) -> Term:
    factors = []
    for factor in term.factors:
        kind = factor.eval_method.value
        if kind == "lookup":
            name = show_keywords(factor.expr)
            factors.append(Expression(name, (name,)))
        elif kind == "python":
            factors.append(parse_expression(factor.expr, where))
        elif factor.expr != "1":
            raise SpecError(f"{where} uses {factor.expr} as a term. Put arithmetic inside I(), as in I(x/100).")
    return tuple(factors)
