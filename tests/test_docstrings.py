"""Every public name explains its arguments and errors, and every function has an example.

The client's examples need the services, and run with its tests.
"""

import ast
import dataclasses
import doctest
import functools
import inspect
import re
import textwrap
import typing

import pytest

import yieldplan


def with_records_inside(hint, found):
    """The package's own classes that this type hint leads to."""
    for inner in typing.get_args(hint):
        with_records_inside(inner, found)
    if dataclasses.is_dataclass(hint) and hint.__name__ not in found:
        found[hint.__name__] = hint
        for inner in typing.get_type_hints(hint).values():
            with_records_inside(inner, found)


def public_things():
    found = {}
    for name in yieldplan.__all__:
        with_records_inside(thing := getattr(yieldplan, name), found)
        found[name] = thing
    for owner in list(filter(inspect.isclass, found.values())):
        for name, member in inspect.getmembers(owner):
            if not name.startswith("_") and (
                inspect.isfunction(member) or isinstance(member, property)
            ):
                found[f"{owner.__name__}.{name}"] = member
    return found


PUBLIC = public_things()
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
each = functools.partial(pytest.mark.parametrize, "name")


def written_docstring(thing):
    """From the source, since a dataclass makes one up and a subclass inherits one."""
    source = inspect.getsource(thing.fget if isinstance(thing, property) else thing)
    return ast.get_docstring(ast.parse(textwrap.dedent(source)).body[0]) or ""


@each(PUBLIC)
def test_the_docstring_explains_every_argument(name):
    thing, text = PUBLIC[name], written_docstring(PUBLIC[name])
    assert text
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    entries = re.findall(r"^    (\w+(?:, \w+)*):", text, re.MULTILINE)
    explained = {word for entry in entries for word in entry.split(", ")}
    assert set(inspect.signature(thing).parameters) - {"self"} - explained == set()


@each(FUNCTIONS)
def test_a_function_names_its_errors_and_has_an_example(name):
    text = written_docstring(PUBLIC[name])
    assert ">>> " in text
    assert "Raises:" in text or name == "Client.close"


@each(
    [
        name
        for name in PUBLIC
        if ">>> " in (text := PUBLIC[name].__doc__ or "") and not re.search(r"\b[cC]lient\b", text)
    ]
)
def test_the_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, dict(PUBLIC), name, None, None
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
