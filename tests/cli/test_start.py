"""Commands that are to start quickly load only what they need."""

import subprocess
import sys


def loaded(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "psdk", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_the_help_needs_no_library_for_data():
    assert loaded("--help") & {"typer", "duckdb", "polars", "jinja2"} == {"typer"}


def test_a_state_needs_no_rules_readers_or_pages(halt):
    parts = {"psdk.store", "psdk.rules", "psdk.ingest", "psdk.dashboards", "jinja2"}
    assert loaded("state", "--db", halt) & parts == {"psdk.store"}
