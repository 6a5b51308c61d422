"""Adds to the OpenAPI document what FastAPI cannot see: bodies that routes read themselves, and examples."""

from importlib.resources import files
from typing import Any

import orjson
from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from tickwise.schema.spec import StreamSpec
from tickwise_service.api.access import OPEN_PATHS
from tickwise_service.api.problems import Problem


def complete_openapi(app: FastAPI, has_keys: bool) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        _, extra = models_json_schema(
            [(StreamSpec, "validation"), (Problem, "serialization")], ref_template="#/components/schemas/{model}"
        )
        components = document["components"]
        components["schemas"] = extra["$defs"] | components["schemas"]
        examples = orjson.loads((files(__package__) / "examples.json").read_bytes())
        for name, example in examples.items():
            components["schemas"][name]["examples"] = [example]
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        guarded_paths = document["paths"].keys() - OPEN_PATHS if has_keys else ()
        for path in guarded_paths:
            for operation in document["paths"][path].values():
                operation["security"] = [{"key": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
