"""A whole study, from a history to its findings."""

from dataclasses import dataclass

from pvstream.reports.study.claims import Claim, check_claims
from pvstream.reports.study.design import SampleSizes, Track
from pvstream.reports.study.diagnostics import Diagnostics, diagnose
from pvstream.reports.study.experiment import run_experiment
from pvstream.reports.study.hindcast import Hindcast, record_history
from pvstream.reports.study.results import Results
from pvstream.reports.study.study_input import StudyInput


@dataclass(frozen=True, eq=False)
class Study:
    """All that the page and the tables are made from."""

    name: str
    is_gefcom: bool
    hindcast: Hindcast
    results: Results
    diagnostics: Diagnostics
    claims: list[Claim]

    @property
    def site_names(self) -> tuple[str, ...]:
        """The sites studied, in the order of every array."""
        return self.hindcast.config.site_names


def run_study(source: StudyInput, samples: SampleSizes, track: Track) -> Study:
    """Compute the marginals once, compare the methods on them, and check the claims."""
    hindcast = record_history(source, track)
    results, diagnostics = run_experiment(hindcast, samples, track), diagnose(hindcast)
    claims = check_claims(results, diagnostics, source.is_gefcom and source.sites == [0, 1, 2])
    return Study(source.name, source.is_gefcom, hindcast, results, diagnostics, claims)
