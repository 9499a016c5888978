"""One self-contained HTML page on a live test, for readers who are not statisticians."""

from policy.report.page import as_page, write_report

__all__ = ["as_page", "write_report"]
