"""Lines of MATLAB: never run, but watched for what they would do to the model.

Plain arithmetic on helper names is followed, and so is `set_param_value`.
"""

import re
from collections.abc import Iterator

from mtsmc.dsge.modfile.contents import Contents, Number
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError

_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_STRING = re.compile(r"""(?<![\w)\]}.'])'[^']*'|"[^"]*\"""")
_ASSIGNMENT = re.compile(r"(?<![=<>~!])=(?!=)")
_BRANCH = re.compile(r"(?:else|try|otherwise|for|parfor)\s+(?=\S)")
_TARGET = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_ELEMENTWISE = re.compile(r"\.(?=[*/^])")
_MODEL_FIELD = r"M_\.(?:params|Sigma_e|H|Correlation_matrix\w*)\b|oo_\.exo_steady_state|Sigma_e\b"
_SETS_MODEL = re.compile(_MODEL_FIELD)
_SETS_ESTIMATION = re.compile(
    r"""estim_params_|bayestopt_|options_\.(?:datafile|first_obs|nobs|presample|prefilter|varobs
    |loglinear|logdata|lik_init|Harvey_scale_factor|diffuse_filter|prior_trunc|endogenous_prior
    |particle\.(?:pruning|initialization))\b""",
    re.VERBOSE,
)
_SETS_PRUNING = re.compile(r"options_\.particle\.pruning\s*=\s*(0|1|true|false)")
_HIDDEN_CHANGE = re.compile(rf"set_param_value|(?:{_MODEL_FIELD})[^=;]*=(?!=)")


class Matlab:
    def __init__(self, contents: Contents) -> None:
        self._contents, self._depth = contents, 0

    def uncertainty(self, statement: Statement) -> ModFileError | None:
        """An error if only MATLAB could tell whether, or how often, a statement here is run."""
        if not self._depth:
            return None
        return statement.error(
            "This stands inside a MATLAB branch or loop, which is not run. Use @#if or @#for."
        )

    def read(self, line: Statement) -> None:
        for statement, outline in _split(line):
            self._depth += statement.word in _OPENERS
            self._depth -= self._depth > 0 and outline.strip() in _CLOSERS
            if branch := _BRANCH.match(outline):
                statement, outline = statement.part(branch.end()), outline[branch.end() :]
            if not self._follow(statement, outline):
                self._contents.notice.skip("MATLAB", line.place)

    def _follow(self, statement: Statement, outline: str) -> bool:
        """Apply the statement's effect. False means that it had to be skipped."""
        contents, word = self._contents, statement.code[: len(statement.word)]
        if word == "set_param_value":
            return self._set_parameter(statement)
        if equals := _ASSIGNMENT.search(outline):
            return self._assign(statement, statement.code[: equals.start()].strip())
        is_script = word == outline.strip() and (contents.path.parent / f"{word}.m").exists()
        if is_script or word == "run" or _HIDDEN_CHANGE.search(statement.code):
            contents.doubt(statement.error("This MATLAB may change the model, and is not run."))
        if is_script or word in ("run", "load", "eval", "evalc", "evalin", "assignin"):
            lost = statement.error("This MATLAB may set a value that is needed, and is not run.")
            contents.workspace.update(dict.fromkeys(contents.workspace.keys() - {"pi"}, lost))
        return False

    def _assign(self, statement: Statement, target: str) -> bool:
        contents = self._contents
        if _SETS_MODEL.match(target):
            contents.doubt(statement.error("This MATLAB changes the model, and is not run."))
        if (pruning := _SETS_PRUNING.fullmatch(statement.code)) and not self._depth:
            contents.options["pruning"] = pruning[1] in ("1", "true")
            return True
        if _SETS_ESTIMATION.match(target):
            contents.refuse_estimation(
                statement.error("This MATLAB changes the estimation, and is not run.")
            )
        names = _TARGET.findall(target)
        # `[a, b] = ...` sets all its names, and in `if a > 1 b = 2` the target comes last.
        if not target.startswith("[") and statement.word not in (*_OPENERS, "elseif", "case"):
            names = names[:1]
        value = self.uncertainty(statement) or self._evaluate(statement, target)
        for name in names:
            contents.workspace[name] = value
            if contents.kinds.get(name) == "parameter" and not contents.has_simulated:
                contents.notice.remark(
                    f"As in Dynare, the line {statement.place.brief()} is all MATLAB, and does "
                    f"not set the parameter {name}."
                )
        return isinstance(value, float)

    def _evaluate(self, statement: Statement, target: str) -> Number:
        scalar = Statement(
            _ELEMENTWISE.sub(" ", statement.code), statement.source, statement.offset
        )
        try:
            tree = scalar.parse("assignment").children[1]
        except ModFileError:
            return statement.error(f"The model needs {target}, which only MATLAB can compute.")
        return self._contents.attempt(tree, scalar, self._contents.workspace, of=target)

    def _set_parameter(self, statement: Statement) -> bool:
        contents = self._contents
        try:
            _, quoted, tree = statement.parse("setter").children
        except ModFileError:
            contents.doubt(statement.error("Only MATLAB can tell what this sets, or to what."))
            return False
        name = contents.require(quoted.update(value=quoted[1:-1]), statement, "parameter")
        uncertainty = self.uncertainty(statement)
        value = uncertainty or contents.attempt(tree, statement, contents.workspace, of=name)
        contents.set_parameter(name, value)
        return isinstance(value, float)


def _split(line: Statement) -> Iterator[tuple[Statement, str]]:
    """Each statement of a line, and its code with the insides of strings and brackets hidden."""
    outline, depth = [], 0
    for character in _STRING.sub(lambda string: "'" * len(string[0]), line.code):
        depth -= depth > 0 and character in ")]}"
        outline.append("?" if depth else character)
        depth += character in "([{"
    for piece in re.finditer(r"[^;,\s][^;,]*", "".join(outline)):
        yield line.part(*piece.span()), piece[0]
