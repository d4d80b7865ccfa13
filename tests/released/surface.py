"""Print what a version of drinkfit offers its users, as JSON. A release's output is kept beside this, by its commit."""

import inspect
import json

import typer.main

import drinkfit
from drinkfit.cli import app


def arguments(function):
    """Return each argument's name, how it is passed, and whether it can be left out."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # an exception, or a value
        return []
    return [[p.name, p.kind.name, p.default is not p.empty] for p in found]


def members(kind):
    """Return a class's own public attributes, and the arguments of those that are methods."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("drinkfit")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base)) if name[0] != "_"}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: arguments(x) if inspect.isroutine(x) and callable(x) else None for name, x in found.items()}


def surface():
    things = {name: getattr(drinkfit, name) for name in sorted(drinkfit.__all__)}
    commands = typer.main.get_command(app).commands
    return {
        "names": {name: arguments(thing) for name, thing in things.items()},
        "members": {name: members(thing) for name, thing in things.items() if inspect.isclass(thing)},
        "commands": {
            name: {
                "arguments": [p.required for p in command.params if p.param_type_name == "argument"],
                "flags": {
                    flag: {"repeatable": p.multiple, "takes_value": not p.is_flag, "required": p.required}
                    for p in command.params
                    if p.param_type_name == "option"
                    for flag in (*p.opts, *p.secondary_opts)
                },
            }
            for name, command in sorted(commands.items())
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")).replace(']],"', ']],\n"').replace('}}},"', '}}},\n"'))
