"""Turns the output of `foresail crd --output json` into the field reference."""

import json
import sys
from collections.abc import Iterator
from typing import Any

# Kubernetes documents these itself, or they repeat another field.
CLOSED = {"conditions", "selector", "covariates", "scaleDown", "baseline.behavior", "savings.baseline"}


def rows(schema: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, field in schema.get("properties", {}).items():
        item = field.get("items", field)
        path = prefix + name + ("[]" if "items" in field else "")
        kind = " or ".join(map(str, filter(None, item.get("enum", [])))) or item.get("type", "quantity")
        default = "required" if name in schema.get("required", []) else ""
        if field.get("default") not in (None, []) and item.get("type") != "object":
            default = f"`{json.dumps(field['default'])}`"
        meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
        yield f"| `{path}` | {kind} | {default} | {meaning} |"
        if name not in CLOSED and path not in CLOSED:
            yield from rows(item, path + ".")


def main() -> None:
    definitions = json.load(sys.stdin)["items"]
    scaler, _, event, *_, policy = (
        one["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"] for one in definitions
    )
    print("# Fields of a PredictiveScaler\n\nGenerated from the CRDs by `make generate`.")
    parts = {
        "spec": scaler["spec"],
        "status": scaler["status"],
        "A LoadEvent": event["spec"],
        "A ScalingPolicy": policy["spec"],
        "A ScalingPolicy's status": policy["status"],
    }
    for title, part in parts.items():
        print(f"\n## {title}\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|")
        print(*rows(part), sep="\n")


if __name__ == "__main__":
    main()
