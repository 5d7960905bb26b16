"""Estimates for people: figures, an HTML report and an Excel workbook."""

from .figures import figures
from .page import write_report
from .workbook import write_estimates

__all__ = ["figures", "write_estimates", "write_report"]
