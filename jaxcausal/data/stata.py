"""Translating Stata's notation for variables, so that an error can say what to write instead."""

import re

_NAME = r"[^\W\d]\w*"
_PREFIXED = re.compile(rf"(?P<prefix>i|c|i?bn|i?b\d+|i?b\(\d+\)|i?\d+|[LFD]\d*)\.(?P<name>{_NAME})")
_MOST_LISTED = 12


def variable_advice(name: str) -> str:
    """A sentence on a name such as `i.region`, or "" if it is not in Stata's notation."""
    match = _PREFIXED.fullmatch(name)
    if match is None:
        return ""
    if match["prefix"][0] in "LFD":
        return f"For Stata's {name}, add the lag, lead or difference to the table as a column, as with pandas' shift()."
    return f"For Stata's {name}, write {_variable(name, factor=False)}."


def formula_advice(text: str) -> str:
    """A sentence that translates a formula with Stata's `#`, prefixes or wildcards, or "" if it has none."""
    left, tilde, right = text.rpartition("~")
    if wildcard := re.search(rf"{_NAME}\*(?=\s*(\+|$))", right):
        return f"Stata's wildcard {wildcard[0]} is not expanded. Name each column, with + between them."
    # i.(a b) is short for i.a i.b.
    right = re.sub(
        rf"(?<![\w.])([ic])\.\(((?:{_NAME}[\s+]*)+)\)",
        lambda match: "(" + "+".join(f"{match[1]}.{name}" for name in re.findall(_NAME, match[2])) + ")",
        right,
    )
    if "#" not in right and not any(match["prefix"][0] not in "LFD" for match in _prefixed(right)):
        return ""
    right = re.sub(r"\s*(#+)\s*", r"\1", right.strip())
    pieces = [_term(piece) for piece in _split(right, r"\s*\+\s*|(?<=[\w)])\s+(?=\w)")]
    return f'In place of Stata\'s notation, write "{left.strip()} {tilde} {" + ".join(pieces)}".'


def range_advice(first: str, last: str) -> str:
    """A sentence on `first-last`, which Stata reads as a range of columns."""
    ends = re.fullmatch(r"(.*?)(\d+) \1(\d+)", f"{first} {last}")
    if ends is None or not 0 < int(ends[3]) - int(ends[2]) < _MOST_LISTED:
        return f"For Stata's range of columns, name each one, as in {first} + ... + {last}."
    names = (f"{ends[1]}{number:0{len(ends[2])}}" for number in range(int(ends[2]), int(ends[3]) + 1))
    return f"For Stata's range of columns, write {' + '.join(names)}."


def _prefixed(text: str) -> list[re.Match[str]]:
    return list(re.finditer(rf"(?<![\w.]){_PREFIXED.pattern}", text))


def _split(text: str, separator: str) -> list[str]:
    """Split at the separators that are outside all brackets."""
    pieces, start = [], 0
    for match in re.finditer(separator, text):
        if text.count("(", 0, match.start()) == text.count(")", 0, match.start()):
            pieces.append(text[start : match.start()])
            start = match.end()
    return [*pieces, text[start:]]


def _term(text: str) -> str:
    """One of Stata's terms, in which `#` is a product and `##` is a product beside its factors."""
    crossed = [_split(part, "#") for part in _split(text, "##")]
    interacts = "#" in text
    products = [[_variable(name, interacts) for name in names] for names in crossed]
    names = [name for product in products for name in product]
    if len(set(names)) == len(names):
        return "*".join(":".join(product) for product in products)
    # A repeated variable is a power, which * and : would drop.
    terms: list[list[str]] = []
    for product in products:
        terms += [product, *(term + product for term in terms)]
    return " + ".join(dict.fromkeys(_product(sorted(term, key=names.index)) for term in sorted(terms, key=len)))


def _product(names: list[str]) -> str:
    powers = {name: 1 if name.startswith("C(") else names.count(name) for name in names}
    return ":".join(name if power == 1 else f"I({name}^{power})" for name, power in powers.items())


def _variable(text: str, factor: bool) -> str:
    """One variable. In an interaction, Stata takes a name without a prefix for a `factor`."""
    if text.startswith("(") and text.endswith(")"):
        inner = [_variable(name, factor) for name in _split(text[1:-1].strip(), r"[\s+]+")]
        return f"({' + '.join(inner)})"
    match = _PREFIXED.fullmatch(text)
    if match is None or match["prefix"][0] in "LFD":
        return f"C({text})" if factor and text.isidentifier() else text
    prefix, name, level = match["prefix"], match["name"], re.sub(r"\D", "", match["prefix"])
    if prefix == "c":
        return name
    if not level:
        return f"C({name})"
    return f"C({name}, contr.treatment({level}))" if "b" in prefix else f"I({name} == {level})"
