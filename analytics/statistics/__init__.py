"""Statistics of files, and the proof from them that a file has no row for a condition."""

from analytics.statistics.kind import Kind
from analytics.statistics.readings import Column
from analytics.statistics.skipping import SpanTable
from analytics.statistics.spans import Span
from analytics.statistics.summarizing import summarize

__all__ = ["Column", "Kind", "Span", "SpanTable", "summarize"]
