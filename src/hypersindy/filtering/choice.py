"""Which candidate to give."""

from hypersindy.filtering.candidates import Candidate, Family


def choose(families: list[Family]) -> tuple[Candidate, list[str]]:
    """The candidate, and notes on why."""
    return min((family[-1] for family in families), key=lambda found: found.score), []
