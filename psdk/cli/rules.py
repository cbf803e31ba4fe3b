"""The commands that run, list and try rules."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option, Typer, echo

from psdk.cli.options import Db, Format, Output, Rules, Timezone

From = Annotated[str | None, Option("--from", metavar="T", help="Leave out what had ended by T.")]
To = Annotated[
    str | None,
    Option("--to", metavar="T", help="As they stood at T. Default: the end of the recording."),
]

group = Typer(
    help="List and show the rules, test them, and try a change on stored history.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def analyse(
    db: Db,
    start: From = None,
    end: To = None,
    rules: Rules = None,
    evidence: Annotated[
        bool, Option("--evidence", help="Also give the advice, and the records that prove each.")
    ] = False,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Run the rules over history, and list the findings. No relay is driven.

    Standard error says what could be judged, and what could not.

    Example: psdk analyse --db halt.duckdb --from 2026-03-02
    """
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import Period, connect, questions
    from psdk.cli import printing, printing_rules

    period, texts = Period(start=start, end=end, timezone=timezone), rulebook.read_folder(rules)
    with closing(connect(db)) as connection:
        rows, until = (
            connection.ask(questions.ListFindings(period, texts, evidence)),
            connection.ask(questions.GetEarlyEnd(period)),
        )
        warnings, failures = connection.ask(questions.ListRuleTroubles(period, texts))
        # Each of those sentences begins with "Rule" and the rule's id.
        judged = connection.ask(
            questions.GetCoverage(period, texts, [failure.split()[1] for failure in failures])
        )
    printing.notice_of_date_alone(end)
    if texts == {}:
        warnings.append(f"{rules} has no .toml file, so only the built-in rules have run")
    if until:
        warnings.append(
            f"The recording ends at {until}. A finding raised after that only supposes that the "
            "last states from files held."
        )
    printing_rules.findings(rows, output)
    printing_rules.coverage(judged, rows.height)
    printing.say(*warnings, *failures)
    if failures:
        raise Exit(1)


@group.command("list")
def list_rules(
    rule: Annotated[
        str | None, Argument(metavar="[RULE]", help="Say for each subject why it does not apply.")
    ] = None,
    db: Annotated[
        Path | None, Option("--db", metavar="DB", help="On this store's site and history.")
    ] = None,
    site: Annotated[
        str | None, Option("--site", metavar="SITE", help="On this site file, or sample.")
    ] = None,
    rules: Rules = None,
    output: Output = Format.TABLE,
) -> None:
    """List each rule's health, and why it does not apply where it does not.

    Example: psdk rules list --db halt.duckdb
    """
    if db and site:
        raise BadParameter("give --db or --site, not both")
    from psdk.centre import sites
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing_rules

    texts = rulebook.read_folder(rules)
    if db:
        health = ask(db, questions.GetRuleHealth(texts))
    else:
        health = rulebook.health_on(*sites.with_codebook(site), rulebook.pack_of(texts))
        if not site:
            echo("This is with no site. Give --db or --site to see where each applies.", err=True)
    printing_rules.health(health, rule, output)


@group.command()
def show(
    names: Annotated[list[str], Argument(metavar="RULE...", help="The ids of built-in rules.")],
) -> None:
    """Print built-in rules with all the facts that they use, as a rule file to copy and change.

    Example: psdk rules show section-dropped
    """
    from psdk.centre.rules import rulebook
    from psdk.cli import printing

    printing.write(rulebook.built_in_source(names), Format.TABLE)


@group.command()
def test(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", help="Files or folders of tests. Default: DIR/tests."),
    ] = None,
    rules: Rules = None,
    output: Output = Format.TABLE,
) -> None:
    """Run rule tests that are written as data. With no argument, those of the built-in rules.

    Example: psdk rules test --rules my-rules
    """
    from psdk.centre.rules import rulebook
    from psdk.cli import printing

    results = rulebook.run_tests(rules, files or [])
    printing.rows(results, output)
    failed = results.filter(passed=False).height
    echo(f"{results.height - failed:,} passed, {failed:,} failed", err=True)
    if failed:
        raise Exit(1)


@group.command()
def backtest(
    db: Db,
    rules: Rules = None,
    against: Annotated[
        Path | None,
        Option(metavar="DIR", help="Your rules as they are. Default: a running centre's, if any."),
    ] = None,
    site: Annotated[
        str | None,
        Option("--site", metavar="SITE", help="Try the [[rule]] tables of this site file."),
    ] = None,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List the findings that changed rules would have added or removed. Nothing is stored.

    Example: psdk rules backtest --db halt.duckdb --rules my-rules
    """
    if rules is None and site is None:
        raise BadParameter("give --rules or --site, with the change to try")
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import Period, ask, questions
    from psdk.cli import printing, printing_rules

    old, new = rulebook.read_folder(against), rulebook.read_folder(rules)
    period = Period(start=start, end=end, timezone=timezone)
    rows = ask(db, questions.Backtest(period, old, new, rulebook.site_text(site)))
    printing.notice_of_date_alone(end)
    printing_rules.findings(rows, output)
    added, removed, changed = map(rows["change"].to_list().count, ("added", "removed", "was"))
    echo(f"{added:,} added, {removed:,} removed, {changed:,} changed", err=True)
