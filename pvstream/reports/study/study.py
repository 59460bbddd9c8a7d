"""A whole study, from a history to its findings."""

from dataclasses import dataclass

from pvstream.reports.study.claims import Claim, check_claims
from pvstream.reports.study.diagnostics import Diagnostics, diagnose
from pvstream.reports.study.experiment import run_experiment
from pvstream.reports.study.protocol import Protocol, Track
from pvstream.reports.study.record import Record, record_history
from pvstream.reports.study.results import Results
from pvstream.reports.study.source import Source


@dataclass(frozen=True, eq=False)
class Study:
    """All that the page and the tables are made from."""

    name: str
    is_gefcom: bool
    record: Record
    results: Results
    diagnostics: Diagnostics
    claims: list[Claim]


def run_study(source: Source, protocol: Protocol, track: Track) -> Study:
    """Compute the marginals once, compare the methods on them, and check the claims."""
    record = record_history(source, track)
    results, diagnostics = run_experiment(record, protocol, track), diagnose(record)
    claims = check_claims(results, diagnostics, source.is_gefcom and source.sites == [0, 1, 2])
    return Study(source.name, source.is_gefcom, record, results, diagnostics, claims)
