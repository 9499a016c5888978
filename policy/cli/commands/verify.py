"""``expfam verify``."""

import argparse

from policy.cli.output import Report

SUMMARY = "check the paper's results numerically"
EXAMPLE = "expfam verify"

_MORE = "For the figures behind each verdict, run: expfam verify --details"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Check the paper's results numerically.\n"
        "The status is 0 when only the documented discrepancies appear."
    )
    parser.add_argument(
        "--details", action="store_true", help="also show every finding, with its figures"
    )


def run(arguments: argparse.Namespace) -> Report:
    from policy.paper import report, verify

    results = verify()
    status = 0 if report.only_documented(results) else 1
    details = report.table(results, notes=True) if arguments.details else _MORE
    lines = f"{report.summary(results)}\n\n{details}".split("\n")
    return Report(report.as_json(results), lines, status)
