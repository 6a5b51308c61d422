"""Programs rely on every name in public-surface.txt. To add new ones: python -m tests.test_public_surface"""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import tickwise
from tickwise import modelling
from tickwise_service.api import websocket
from tickwise_service.api.app import create_app
from tickwise_service.cli.main import app
from tickwise_service.settings import Settings

LISTED = Path(__file__).with_name("public-surface.txt")
FOR_BENCHMARKS = {"describe", "refit_due"}


def signature(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            yield f"{name}({place}: {each.name})" if each.kind < each.VAR_POSITIONAL else f"{name}({each.name}=)"


def python_names():
    for module in (tickwise, modelling):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from signature(path, value) if inspect.isfunction(value) else [path]
            if inspect.isclass(value) and not issubclass(value, BaseModel):
                for member in (each for each in vars(value) if each == "__init__" or each[0] != "_"):
                    if value is not tickwise.Stream or member not in FOR_BENCHMARKS:
                        found = getattr(value, member)
                        yield from (
                            signature(f"{path}.{member}", found) if inspect.isroutine(found) else [f"{path}.{member}"]
                        )


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"tickwise {name} {flag}" for each in command.params for flag in each.opts)
    yield from (f"TICKWISE_{name.upper()}" for name in Settings.model_fields)


def routes_and_keys():
    document = create_app(Settings(), "unix:///unused", on_loopback=True, shortage=None).openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield f"{method.upper()} {path}"
            yield from (f"{method.upper()} {path} {each['name']}" for each in operation.get("parameters", ()))
    for title, schema in document["components"]["schemas"].items():
        yield from (f"JSON {title}.{key}" for key in schema.get("properties", ()))
    for message in (websocket.Subscribe, websocket.Unsubscribe, websocket.SendTick):
        yield from (f"websocket {message.__name__}.{key}" for key in message.model_fields)


def surface():
    return {*python_names(), *flags(), *routes_and_keys()}


def test_nothing_public_has_gone_and_nothing_new_is_public_by_accident():
    listed, found = set(LISTED.read_text().splitlines()), surface()
    assert listed - found == set(), "these are gone, and programs that use them will break"
    assert found - listed == set(), "these are new; list them if they are meant to be public"


if __name__ == "__main__":
    LISTED.write_text("".join(f"{name}\n" for name in sorted({*LISTED.read_text().splitlines(), *surface()})))
