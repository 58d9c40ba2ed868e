"""Parses the metrics on standard input, and prints each series with its value as JSON."""

import json
import sys

from prometheus_client.openmetrics.parser import text_string_to_metric_families


def main() -> None:
    values: dict[str, float] = {}
    for family in text_string_to_metric_families(sys.stdin.read()):  # type: ignore[no-untyped-call]
        for sample in family.samples:
            labels = [f"{name}={value}" for name, value in sorted(sample.labels.items())]
            values[" ".join([sample.name, *labels])] = sample.value
    json.dump(values, sys.stdout)


if __name__ == "__main__":
    main()
