"""Renders a report as one HTML file, which needs nothing else and can reach nothing else."""

import json
from itertools import islice
from typing import NamedTuple

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from psdk.analysis.analytics.study import Tables
from psdk.analysis.wording import AS_TEXT, count
from psdk.reports import charts
from psdk.reports.contents import STATUS_WORDS, contents

_MOST_ROWS = 500
# The words that stand out, in the columns that hold our own words.
_MARKED = {
    "trend": {"slower", "faster"},
    "status": set(STATUS_WORDS.values()) - {STATUS_WORDS["proved"]},
}

_TEMPLATES = Environment(
    loader=PackageLoader("psdk.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    written_as=lambda value, kind: "" if value is None else AS_TEXT[kind](value),
    counted=count,
    plotly_json=lambda figure: json.loads(figure.to_json()),
)
_TEMPLATES.globals.update(most_rows=_MOST_ROWS, marked=_MARKED)


class _Job(NamedTuple):
    """The findings that need one visit: a slow point is one job, however often it was thrown."""

    findings: pl.DataFrame
    # The findings that those explain.
    effects: pl.DataFrame


def page(tables: Tables) -> str:
    report = contents(tables)
    [exceptions] = (part.rows for part in report.parts if part.name == "exceptions")
    jobs, job_count = _jobs(exceptions)
    points_note, point_figures = charts.of_points(tables)
    return _TEMPLATES.get_template("report.html").render(
        report=report,
        jobs=jobs,
        job_count=job_count,
        figures={part.name: charts.of_part(part, tables) for part in report.parts},
        points_note=points_note,
        point_figures=point_figures,
        plotly_config=charts.CONFIG,
        plotly_js=get_plotlyjs(),
    )


def _jobs(exceptions: pl.DataFrame) -> tuple[list[_Job], int]:
    """The jobs that fit on the page, and the number of all jobs."""
    job = pl.col("number").first().over("rule", "subject", "severity", "caused_by")
    causes = exceptions.filter(~pl.col("effect")).with_columns(job=job)
    effects = exceptions.filter("effect").join(
        causes.select("number", "job"), on="number", maintain_order="left"
    )
    groups = islice(causes.group_by("job", maintain_order=True), _MOST_ROWS)
    jobs = [_Job(findings, effects.filter(job=number)) for (number,), findings in groups]
    return jobs, causes["job"].n_unique()
