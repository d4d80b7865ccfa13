r"""LaTeX in double quotes, where TOML and Python take \beta for a backspace and "eta", and TOML refuses \mu."""

import re

from drinkfit.model.notation.symbols import COMMANDS

_CONTROLS = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}
_ESCAPE = re.compile(r"\\(?:(?P<valid>[\\\"]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|[ \t]*\n)|(?P<word>[A-Za-z]+|.))")
# A key that TOML does not take without quotes, such as dS/dt, S' or \dot{S}, at the start of a line.
BARE_KEY = r"(?<![^\n])(?P<indent>[ \t]*+)(?P<printed>(?=[^=\n]{0,99}?[/∕⁄'\\({^′’\u0307˙∂\u200b-\u2064])"
BARE_KEY += r"[^\s\d\"'#=\[\]{}.,+-](?:\[[\w.,+ -]*\]|[^\"#=.,\n]){0,99}+)(?==)"


def keep_backslashes(string: str) -> str:
    """Double the backslashes of LaTeX in a TOML string in double quotes, if TOML would refuse it as it stands."""
    words = [found["word"] for found in _ESCAPE.finditer(string) if found["word"]]
    is_valid = all(word[0] in "btnfr" for word in words)
    is_latex = any(word in COMMANDS or word in ",;!({" for word in words)
    if is_valid or not is_latex:
        return string

    def double(found: re.Match[str]) -> str:
        word = found["word"]
        return found[0] if not word or (word[0] in "nt" and word not in COMMANDS) else f"\\{found[0]}"

    return _ESCAPE.sub(double, string)


def restore_commands(text: str, nu: bool = True) -> str:
    """Undo what double quotes did to commands. Without `nu`, a new line that begins with u is left as it is."""

    def restore(found: re.Match[str]) -> str:
        word = _CONTROLS[found[1]] + found[2]
        is_command = found[1] in "\a\b\v" or (word in COMMANDS and (nu or word != "nu"))
        return f"\\{word}" if is_command else found[0]

    return re.sub(r"([\a\b\f\n\r\t\v])([A-Za-z]+)", restore, text)
