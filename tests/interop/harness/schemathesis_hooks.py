"""Loaded by schemathesis. It keeps generated addresses from a server that would call them."""

from typing import Any

import schemathesis
from schemathesis import Case, HookContext
from schemathesis.core.jsonschema.types import JsonValue

# A preset or metadata can supply an address too.
CALLED = {"metadata", "metadata_url", "preset", "scim_url", "slo", "xml"}


@schemathesis.hook
def before_call(context: HookContext, case: Case[Any], kwargs: dict[str, object]) -> None:
    if isinstance(case.body, dict | list):
        case.body = without_addresses(case.body)


def without_addresses(value: JsonValue) -> JsonValue:
    if isinstance(value, dict):
        return {key: without_addresses(item) for key, item in value.items() if key not in CALLED}
    if isinstance(value, list):
        return [without_addresses(item) for item in value]
    return value
