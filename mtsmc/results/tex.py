"""Users' words in LaTeX. They come from files, so they must not break a table or run a command."""

import re
import unicodedata

_GREEK = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
    upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
# Characters that pdfLaTeX cannot set, and their formulas. Other Greek letters look like Latin ones.
_FORMULAS = {
    unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name}".replace("mbda", "mda")
    ): f"\\{name} "
    for name in _GREEK.split()
}
_FORMULAS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_FORMULAS |= {"ϵ": r"\epsilon ", "ϕ": r"\phi ", "ϑ": r"\vartheta ", "ς": r"\varsigma "}
_FORMULAS |= {"−": "-", "≤": r"\le ", "≥": r"\ge ", "∞": r"\infty ", "×": r"\times "}

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
    # After a line break, a bracket or a star would be read as part of it.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
    | {character: f"${formula.strip()}$" for character, formula in _FORMULAS.items()}
)

_SYMBOLS = r"""
    alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
    varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi
    Pi Sigma Upsilon Phi Psi Omega aleph ell hbar imath jmath wp Re Im partial nabla infty prime ast
    star circ bullet dagger ddagger top perp cdot times div pm mp mid sim approx equiv le leq ge geq
    ne neq in to rightarrow leftarrow uparrow downarrow ldots cdots dots sum prod int log ln exp min
    max lim langle rangle quad rm it bf cal , ; : ! { } _ % # & $ |
"""
_ACCENTS = """
    bar hat tilde check breve dot ddot vec acute grave widehat widetilde overline underline sqrt
"""
_FONTS = "mathrm mathit mathbf mathcal mathsf mathtt"
# The commands that a formula may use, each with a letter for its part in the grammar below.
_PARTS = {
    "\\" + command: part
    for part, commands in {"x": _SYMBOLS, "a": _ACCENTS, "f": _FONTS, "d": "frac"}.items()
    for command in commands.split()
} | {"\\ ": "x", "{": "{", "}": "}", "_": "_", "^": "^"}
# These need a package, or a partner that may be missing, and have a plain stand-in.
_STAND_INS = {
    **dict.fromkeys((r"\text", r"\textrm", r"\operatorname", r"\mbox"), r"\mathrm"),
    **dict.fromkeys((r"\boldsymbol", r"\bm", r"\mathbb", r"\textbf"), r"\mathbf"),
    **dict.fromkeys((r"\dfrac", r"\tfrac"), r"\frac"),
    **dict.fromkeys((r"\left", r"\right"), " "),
    r"\textit": r"\mathit",
    r"\mathscr": r"\mathcal",
}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_CHARACTER = re.compile(r"[A-Za-z0-9+\-*/=<>()\[\].,;:!|'?]")
# Symbols, with their accents and fonts, and fractions; each has at most one script of each kind.
_SEQUENCE = re.compile(r"(?:[af]?x|dxx|(?:_f?x(?:\^f?x)?|\^f?x(?:_f?x)?)(?![_^]))*")


def as_text(words: str) -> str:
    """LaTeX that prints these very characters."""
    return words.translate(_ESCAPES)


def as_number(digits: str) -> str:
    """A formatted float."""
    return {"inf": r"$\infty$", "-inf": r"$-\infty$"}.get(digits, digits)


def as_formula(name: str) -> str | None:
    """Between dollar signs; None unless it is well formed and has only known, harmless commands."""
    name = name.translate(str.maketrans(_FORMULAS))
    tokens = [_STAND_INS.get(token, token) for token in _TOKEN.findall(" ".join(name.split()))]
    shape = "".join(
        "x" if _CHARACTER.fullmatch(token) else _PARTS.get(token, "?")
        for token in tokens
        if token != " "
    )
    count = 1
    while count:  # From the inside out, a sound group counts as one symbol.
        shape, count = re.subn(r"\{([^{}]*)\}", lambda g: "x" if _is_sound(g[1]) else "?", shape)
    return f"${''.join(tokens)}$" if shape and _is_sound(shape) else None


def _is_sound(shape: str) -> bool:
    return _SEQUENCE.fullmatch(shape) is not None
