"""What the words of a column's levels say: which of two is the treated one, and in which order several stand."""

import re
from collections.abc import Sequence

import numpy as np


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


# One of these is enough to settle a pair, whatever the other level is called.
_CONTROL = _phrases(
    """no, false, 0, none, nothing, never, neither, nein, non, nee, não, nao, control, controls, ctrl, ctl, untreated,
    placebo, sham, comparison, comparator, usual care, care as usual, treatment as usual, tau, business as usual,
    usual treatment, usual practice, standard care, standard of care, standard treatment, standard therapy,
    routine care, waitlist, wait list, waiting list, waitlisted, status quo, holdout, unexposed, unassigned"""
)
_TREATED = _phrases("yes, true, ja, oui, sí, treated, treatment, treat, trt, intervention, experimental, exposed")
# After a negation, as in "no program", these name a control arm.
_PROGRAMS = _TREATED | _phrases("program, programme, therapy, drug, offer, assigned, offered, invited, enrolled")
# Two words that are each other's opposite, the one that counts as 0 first.
_OPPOSITES = (
    ("failure", "success"),
    ("fail", "pass"),
    ("failed", "passed"),
    ("negative", "positive"),
    ("before", "after"),
    ("pre", "post"),
    ("without", "with"),
    ("lost", "won"),
    ("loser", "winner"),
    ("rejected", "accepted"),
    ("denied", "approved"),
    ("absent", "present"),
    ("off", "on"),
    ("low", "high"),
    ("lower", "higher"),
    ("poor", "good"),
    ("bad", "good"),
    ("f", "t"),
    ("c", "t"),
    ("n", "y"),
)
_FILLERS = _phrases("group, arm, condition, the, only")
_NEGATIONS = _phrases("no, not, non, never, without, didnt, doesnt, dont, wasnt, isnt, hasnt")
_NUMBERED = re.compile(r"\s*[(\[]?(-?\d+)(?:\s*[.):=\]_-]\s*|\s+)(?=[^\W\d_])")

# Each scale rises from left to right. Words between two bars share a rung.
_SCALES = tuple(
    {phrase: rank for rank, rung in enumerate(scale.split("|")) for phrase in _phrases(rung)}
    for scale in (
        "none, no, zero | lowest, very low | low, lo | lower middle, medium low | medium, middle, mid, med, moderate,"
        "intermediate, average, normal | upper middle, medium high | high, hi | very high, highest",
        "terrible | very poor, very bad | poor, bad | fair, average, ok, okay | good | very good | excellent",
        "none, no, absent, normal | minimal | mild, slight | moderate | moderately severe | severe"
        "| very severe, extreme",
        "never | almost never, hardly ever, very rarely | rarely, seldom | occasionally | sometimes"
        "| often, frequently | very often, usually, most of the time | almost always | always",
        "never | yearly, annually | quarterly | monthly | weekly | daily",
        "none, not at all | very little | a little, little, slightly, few, a few | some, somewhat | moderately"
        "| quite a bit, quite a lot | a lot, much, many, very | very much, extremely, a great deal | all, completely",
        "none, no | partial, partly, part | full, fully, complete",
        "none | very small | small | medium | large | very large",
        "none | light | moderate, medium | heavy",
        "none, no education, no schooling | primary, elementary | secondary | tertiary, university, higher",
        "less than high school | high school | some college | college, bachelor, bachelors | master, masters"
        "| doctorate, phd",
        "much worse | worse | somewhat worse, slightly worse | same, the same, about the same, unchanged, no change"
        "| somewhat better, slightly better | better, improved | much better",
        "well below average | below average | average | above average | well above average",
    )
)
# Likert scales are a pole, such as "agree", and its negation, each with an adverb of strength.
_POLES = _phrases(
    "agree, satisfied, likely, happy, important, approve, comfortable, confident, useful, helpful, interested, safe"
)
_STRENGTHS = {
    **dict.fromkeys(_phrases("slightly, a little"), 1),
    **dict.fromkeys(_phrases("somewhat, fairly, moderately, rather, pretty, tend to"), 2),
    **dict.fromkeys(_phrases("quite, mostly,"), 3),
    **dict.fromkeys(_phrases("very, strongly, highly"), 4),
    **dict.fromkeys(_phrases("extremely, completely, totally"), 5),
}
_DENIALS = {"not too": -2, "not very": -2, "not so": -2, "not": -3, "not at all": -5}
_NEUTRAL = re.compile(r"neutral|undecided|neither( .* nor .*)?")
_BELOW = _phrases("under, below, less, fewer, up")
_ABOVE = _phrases("over, above, more, older")
_RANGE_WORDS = _BELOW | _ABOVE | _phrases("to, than, or, and")


def _words(level: str) -> list[str]:
    """The level's words in lower case, without its number: "2. No" gives ["no"]."""
    numbered = _NUMBERED.match(level)
    text = re.sub("['\u2019]", "", level[numbered.end() if numbered else 0 :].casefold())
    return re.findall(r"[^\W_]+", text)


def label_numbers(levels: Sequence[str]) -> list[int] | None:
    """The numbers of labels such as "1. Yes" and "2. No", if every level has its own."""
    numbers = {level: int(match[1]) for level in levels if (match := _NUMBERED.match(level))}
    return list(numbers.values()) if len(set(numbers.values())) == len(levels) else None


def treated_by_words(levels: Sequence[str]) -> int | None:
    """The position of the level that plainly counts as 1, of two. None if the words leave room for doubt."""
    first, second = map(_telling, levels)
    if _negates(first, second) != _negates(second, first):
        return int(_negates(first, second))
    # "Low dose" against "high dose" is a matter of the words in which they differ.
    own = " ".join(w for w in first if w not in second), " ".join(w for w in second if w not in first)
    if own in _OPPOSITES or own[::-1] in _OPPOSITES:
        return int(own in _OPPOSITES)
    return treated_by_name(levels)


def treated_by_name(levels: Sequence[str]) -> int | None:
    """As `treated_by_words`, but only by words that name an arm, such as "yes" and "control"."""
    # Either part of "Usual care (control)" may speak.
    first, second = (np.sign(sum(_side(_telling(part)) for part in level.split("("))) for level in levels)
    # In "treatment" against "treatment plus", the shared word settles nothing.
    if first == second or (min(first, second) == 0 and _TREATED & {*_words(levels[0])} & {*_words(levels[1])}):
        return None
    return int(second > first)


def _telling(level: str) -> list[str]:
    return [word for word in _words(level) if word not in _FILLERS]


def _negates(words: list[str], other: list[str]) -> bool:
    """Whether `words` deny `other`, as "uninsured" does "insured" and "no training" does "job training"."""
    if any(word == prefix + each for word in words for each in other for prefix in ("un", "non", "in", "dis", "not")):
        return not _NEGATIONS.intersection(other)
    start = next((i + 1 for i, word in enumerate(words) if word in _NEGATIONS), len(words))
    denied = [word for word in words[start:] if word not in {"in", "on", "any", "have", "get", "receive"}]
    if not denied or _NEGATIONS.intersection(other):
        return False
    # The stem is enough: "did not attend" denies "attended".
    return any(each[:5] == denied[0][:5] for each in other) or set(other) <= set(denied)


def _side(words: list[str]) -> int:
    """-1 for words that name a control arm, 1 for a treated one, and 0 for any others."""
    phrase = " ".join(words)
    if phrase.removesuffix(" control") in _CONTROL or phrase == "active control":
        return -1
    if _NEGATIONS.intersection(words):
        return -1 if words[-1] in _PROGRAMS else 0
    if re.fullmatch(r"(control|comparison|placebo|sham|untreated) \w+", phrase):
        return -1
    return int(phrase in _TREATED or words[:1] in (["yes"], ["treated"]))


def ranks_by_words(levels: Sequence[str]) -> list[float] | None:
    """A number for each level that puts it in its plain place, or None if the levels have no plain order."""
    if len(levels) == 2 and (arm := treated_by_words(levels)) is not None:
        return [1 - arm, arm]
    phrases = [" ".join(_words(level)) for level in levels]
    shared = set.intersection(*(set(phrase.split()) for phrase in phrases))
    own = [" ".join(word for word in phrase.split() if word not in shared) for phrase in phrases]
    ranks = _ranks_of_amounts(levels)
    if ranks is None and (numbers := label_numbers(levels)) and not any(map(_has_unit, phrases)):
        ranks = list(map(float, numbers))
    return ranks or _ranks_on_a_scale(phrases) or _ranks_on_a_scale(own)


def _has_unit(phrase: str) -> bool:
    return bool(re.match(r"(minute|hour|day|week|month|year|mg|g|kg)s?\b", phrase))


def _ranks_on_a_scale(phrases: Sequence[str]) -> list[float] | None:
    candidates = [[scale.get(phrase) for phrase in phrases] for scale in _SCALES]
    candidates += [[_likert_rank(phrase, pole) for phrase in phrases] for pole in sorted(_POLES)]
    for candidate in candidates:
        ranks = [float(rank) for rank in candidate if rank is not None]
        if len(set(ranks)) == len(phrases):
            return ranks
    return None


def _likert_rank(phrase: str, pole: str) -> int | None:
    if _NEUTRAL.fullmatch(phrase):
        return 0
    match = re.fullmatch(rf"(.*?) ?(dis|un)?{pole} ?(.*)", phrase)
    if match is None:
        return None
    adverb = f"{match[1]} {match[3]}".strip()
    if adverb in _STRENGTHS:
        return _STRENGTHS[adverb] * (-1 if match[2] else 1)
    return None if match[2] else _DENIALS.get(adverb)


def _ranks_of_amounts(levels: Sequence[str]) -> list[float] | None:
    """Levels such as "under 5", "5-9" and "10+", or "grade 1" and "grade 2", by their first number."""
    ranks, units = [], set()
    for level in levels:
        match = re.search(r"(?:(?<![\w])-)?\d+(?:,\d{3})*(?:\.\d+)?", level)
        if match is None:
            return None
        words = set(re.findall(r"[^\W\d_]+|[<>+]", level.casefold()))
        beyond = bool(words & (_ABOVE | {">", "+"})) - bool(words & (_BELOW | {"<"}))
        ranks.append((float(match[0].replace(",", "")), beyond))
        units.add(frozenset(word.removesuffix("s") for word in words - _RANGE_WORDS - set("<>+")))
    if len(units) > 1 or len(set(ranks)) < len(ranks):
        return None
    return [float(sorted(ranks).index(rank)) for rank in ranks]
