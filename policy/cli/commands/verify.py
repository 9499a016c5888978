"""``expfam verify``."""

import argparse

from policy.cli.output import Report

SUMMARY = "check the paper's results numerically"
EXAMPLE = "expfam verify"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Check the paper's results numerically.\n"
        "The status is 0 when only the documented discrepancies appear."
    )


def run(arguments: argparse.Namespace) -> Report:
    from policy.paper import report, verify

    results = verify()
    status = 0 if report.only_documented(results) else 1
    return Report(report.as_json(results), report.table(results).split("\n"), status)
