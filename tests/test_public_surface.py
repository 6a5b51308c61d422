"""Programs rely on every name in public-surface.txt. To add new ones: make listings"""

import inspect
import re
from pathlib import Path

import typer
from pydantic import BaseModel

import tickwise
from tests.support.processes import ROOT
from tickwise import modelling
from tickwise.client import asynchronous, blocking
from tickwise.engine.spec.registry import BUILT_IN, FILTERS
from tickwise_service.api import metrics
from tickwise_service.api.app import create_app
from tickwise_service.api.sockets import session
from tickwise_service.cli.main import app
from tickwise_service.settings import Settings

LISTED = Path(__file__).with_name("public-surface.txt")
# A client's methods return these, so users never name them or make one.
RETURNED = [blocking.Pipeline, blocking.Subscription, asynchronous.AsyncPipeline, asynchronous.AsyncSubscription]
# No schema holds these names, so they are read from the source.
WRITTEN = {
    "environment": r'environ\.get\("(TICKWISE_\w+)"',
    "header": r'"(Tickwise-[\w-]+)"',
    "error": r'(?:\n    code = |problem\(\d+, )"(\w+)"',
    "metric": r'"(tickwise_\w+)",\s+"[A-Z1]',
    "websocket op": r'if op == "(\w+)":',
    "websocket": r'router\.websocket\("(.+?)"',
}


def signature(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            yield f"{name}({place}: {each.name})" if each.kind < each.VAR_POSITIONAL else f"{name}({each.name}=)"


def members(path, cls):
    for member in (each for each in vars(cls) if each[0] != "_" or (each == "__init__" and cls not in RETURNED)):
        found = getattr(cls, member)
        yield from signature(f"{path}.{member}", found) if inspect.isroutine(found) else [f"{path}.{member}"]


def python_names():
    for module in (tickwise, modelling):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from signature(path, value) if inspect.isfunction(value) else [path]
            if inspect.isclass(value) and not issubclass(value, BaseModel):
                yield from members(path, value)
    for cls in RETURNED:
        yield from members(f"client's {cls.__name__}", cls)


def options():
    for kind, registry in (("model", BUILT_IN), ("algorithm", FILTERS)):
        for name, cls in registry.items():
            yield f"{kind} {name}"
            yield from (f"{kind} {name} option {option}" for option in cls.Options.model_fields)


def written_names():
    paths = [path for folder in ("tickwise", "service") for path in (ROOT / folder).rglob("*.py")]
    source = "\n".join(path.read_text() for path in paths)
    for kind, pattern in WRITTEN.items():
        yield from (f"{kind} {name}" for name in re.findall(pattern, source))
    yield from (f"metric tickwise_{name}" for _, name, _ in metrics._BY_STREAM.values())


def websocket_replies():
    """Each kind of message that the service sends, with the keys on the line that writes it."""
    for name in ("session", "subscription"):
        for line in (ROOT / f"service/tickwise_service/api/sockets/{name}.py").read_text().splitlines():
            if kind := re.search(r'(?:"type": ?|_tell\(|_message\()"(\w+)"', line):
                keys = re.findall(r'"(\w+)":|(\w+)=(?!=)', line)
                yield from (f"websocket reply {kind[1]}.{quoted or keyword}" for quoted, keyword in keys)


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
    for message in (session.Subscribe, session.Unsubscribe, session.SendTick):
        yield from (f"websocket {message.__name__}.{key}" for key in message.model_fields)


def surface():
    return {*python_names(), *options(), *flags(), *routes_and_keys(), *written_names(), *websocket_replies()}


def test_nothing_public_has_gone_and_nothing_new_is_public_by_accident():
    listed, found = set(LISTED.read_text().splitlines()), surface()
    assert listed - found == set(), "these are gone, and programs that use them will break"
    assert found - listed == set(), "these are new; if they are meant to be public, run make listings"
