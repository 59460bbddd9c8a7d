"""The page that `pvstream report` writes."""

from pvstream.reports.report.page import write_report

__all__ = ["write_report"]
