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
        schemas = document["components"]["schemas"] = extra["$defs"] | document["components"]["schemas"]
        for name, example in orjson.loads((files(__package__) / "examples.json").read_bytes()).items():
            schemas[name]["examples"] = [example]
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path in document["paths"].keys() - OPEN_PATHS if has_keys else ():
            for operation in document["paths"][path].values():
                operation["security"] = [{"key": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
