"""Find the formulas in plain text, such as γ = σ / r^(n+2s), and write them in LaTeX.

Docstrings are read in terminals too, so they have no LaTeX of their own.
"""

import re
import unicodedata
from collections.abc import Iterator

_SYMBOLS = {
    "−": "-", "·": r"\cdot", "×": r"\times", "≤": r"\le", "≥": r"\ge", "≈": r"\approx",
    "≠": r"\ne", "→": r"\to", "∞": r"\infty", "∫": r"\int", "∬": r"\iint", "∇": r"\nabla",
    "∂": r"\partial", "‖": r"\Vert", "½": r"\tfrac12", "¼": r"\tfrac14", "~": r"\sim",
    "Ã": r"\tilde A", "′": "'", "″": "''", "Σ": r"\sum", "ε": r"\varepsilon", "φ": r"\varphi",
    "λ": r"\lambda", "±": r"\pm", "∈": r"\in",
}  # fmt: skip
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵀ", "0123456789+-nT", strict=True))
_LOWERED = dict(zip("₀₁₂₃", "0123", strict=True))
_GREEK = "αβγδεζηθκλμνξπρστφχψωΓΔΠΩ"
_FUNCTIONS = {"exp", "log", "sin", "cos", "tanh", "max", "min"}
_PRODUCTS = {"Lu", "Au", "λu", "dx", "dy", "dz", "ij", "ji", "ie", "ef"}
_NAMES = {
    "decay", "det", "div", "error", "horizon", "local", "profile", "rate", "refinements",
    "singularity", "size", "value", "width",
}  # fmt: skip
_WORDS = {"a", "A", "I", *_NAMES}
_OPERATORS = {*"=<>≤≥≈≠→~+−/·×∈"}
_SIGNS = "".join([*_SYMBOLS, *_RAISED, *_LOWERED, _GREEK, "=<>+^_|√"])
_TOKEN = re.compile(rf"[A-Za-z0-9{re.escape(_SIGNS)}()/,.]+")
# A function of something, a pair, or a lone letter. C and O are more often names.
_VARIABLE = re.compile(r"[A-Za-z]\(|\(\w, \w\)$|[a-zBD-NP-Z]$")
_GROUP = r"\((?:[^()]|\([^()]*\))*\)"


def _is_mathematics(token: str) -> bool:
    words = set(re.findall(r"[A-Za-z]{2,}", token))
    if not _TOKEN.fullmatch(token) or re.search(r"\d(D|e)|P1|[A-Za-z]\.[A-Za-z]", token):
        return False
    return words <= _FUNCTIONS | _PRODUCTS | _NAMES


def _runs(text: str) -> Iterator[list[re.Match]]:
    """Neighbouring tokens that may be mathematics. Punctuation outside brackets ends a run."""
    run: list[re.Match] = []
    for token in re.finditer(r"[^\s.,;:]\S*?(?=[.,;:]?(?:\s|$))", text):
        if not _is_mathematics(token[0]):
            yield run
            run = []
            continue
        run.append(token)
        so_far, after = text[run[0].start() : token.end()], text[token.end() : token.end() + 1]
        if after.strip() and (after != "," or so_far.count("(") <= so_far.count(")")):
            yield run
            run = []
    yield run


def _trimmed(run: list[re.Match]) -> list[re.Match]:
    """Without the words at its ends that belong to the sentence."""

    def is_loose(tokens: list[re.Match]) -> bool:
        joined = len(tokens) > 1 and tokens[1][0] in _OPERATORS
        return tokens[0][0] in _OPERATORS or (tokens[0][0] in _WORDS and not joined)

    while run and is_loose(run):
        run = run[1:]
    while run and is_loose(run[::-1]):
        run = run[:-1]
    return run


def find(text: str) -> Iterator[tuple[int, int]]:
    """The start and the end of each formula."""
    for run in filter(None, map(_trimmed, _runs(text))):
        start, end = run[0].start(), run[-1].end()
        surplus = text[start:end].count("(") - text[start:end].count(")")
        if surplus == 1 and text[start] == "(":
            start += 1
        elif surplus == -1 and text[end - 1] == ")":
            end -= 1
        elif surplus:
            continue
        if set(text[start:end]) & set(_SIGNS) or _VARIABLE.match(text[start:end]):
            yield start, end


def _script(match: re.Match) -> str:
    inside = match[2][1:-1] if match[2][0] == "(" else match[2]
    return f"{match[1]}{{{inside.replace('½', '1/2').replace('¼', '1/4')}}}"


def _word(match: re.Match) -> str:
    word = match[0]
    if word in _FUNCTIONS:
        return rf"\{word} "
    if word in _NAMES:
        return rf"\operatorname{{{word}}}"
    return rf"\,{word}" if word in ("dx", "dy", "dz") else word


def _character(sign: str) -> str:
    if sign in _SYMBOLS:
        return _SYMBOLS[sign] + " " * _SYMBOLS[sign][-1].isalpha()
    if sign in _GREEK:
        name = unicodedata.name(sign).split()[-1].lower()
        return f"\\{name.title() if sign.isupper() else name} "
    return sign


def latex(formula: str) -> str:
    text = " ".join(formula.split())
    text = re.sub(
        rf"√(?:({_GROUP})|(\w+(?:{_GROUP})?))", lambda m: f"√{{{m[2] or m[1][1:-1]}}}", text
    )
    text = re.sub(rf"([_^])({_GROUP}|−?(?:\d+(?:\.\d+)?|[A-Za-z]+|[^\s(]))", _script, text)
    for mark, table in (("^", _RAISED), ("_", _LOWERED)):
        text = re.sub(f"[{''.join(table)}]+", rf"{mark}{{\g<0>}}", text)
        text = text.translate(str.maketrans(table))
    text = re.sub(r"(?<=\d),(?=\d{3})", "{,}", text)
    text = re.sub(r"[A-Za-z]{2,}", _word, text).replace("√", r"\sqrt")
    return "".join(map(_character, text)).strip()
