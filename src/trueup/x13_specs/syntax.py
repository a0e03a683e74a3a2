"""The syntax of a spec file: named specs in braces, each with named arguments."""

import re

from trueup.errors import InputError

Arguments = dict[str, list[str]]
_TOKEN = re.compile(r"""#[^\n]*|"[^"\n]*"|'[^'\n]*'|\[[^\]]*\]|[{}()=,]|[^\s{}()=,#\["']+""")


def parse(text: str, file: str) -> dict[str, Arguments]:
    """Return each spec's arguments, each as its words. Those in quotes keep their case.

    Brackets stay as words of their own only in an ARIMA model, and commas only in a span.
    """
    found = [it for it in _TOKEN.finditer(text) if it[0][0] != "#"]
    words = [it[0] if it[0][0] in "\"'" else it[0].lower() for it in found] + ["", ""]
    specs: dict[str, Arguments] = {}
    spec: Arguments | None = None
    values: list[str] | None = None
    for at, word in enumerate(words[:-2]):
        if word in "{=" and at and words[at - 1][0].isalpha():
            continue
        if spec is None and words[at + 1] == "{":
            spec, values = specs.setdefault(word, {}), None
        elif spec is not None and word == "}":
            spec = None
        elif spec is not None and words[at + 1] == "=":
            values = spec[word] = []
        elif spec is not None and values is not None and word not in "{=":
            if word[0] == "[" and values and values[-1][0].isalpha():
                values[-1] += word
            else:
                values.append(word)
        else:
            line = text.count("\n", 0, found[at].start()) + 1
            raise InputError(
                f"{file} line {line}: {word[:30]} is not where a spec file can have it. Each spec "
                "is a name and then {argument = value} in braces."
            )
    if spec is not None or not specs.keys() & {"series", "composite"}:
        cause = "a closing brace" if spec is not None else "a series spec"
        raise InputError(f"{file} lacks {cause}. Give a spec file that X-13 runs.")
    return {
        title: {name: _plain(name, given) for name, given in own.items()}
        for title, own in specs.items()
    }


def _plain(name: str, words: list[str]) -> list[str]:
    kept = {"model": "(),", "span": ",", "modelspan": ",", "b": ",", "sigmalim": ","}.get(name, "")
    return [it.strip("\"'") for it in words if it in kept or it not in ("(", ")", ",")]
