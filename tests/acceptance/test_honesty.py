"""A slice of the honesty benchmark, and the strictness of its judging."""

import pytest

from benchmarks import honesty
from benchmarks.honesty import Outcome
from tests.reference.flawed_radar import FLAWS


@pytest.mark.parametrize("seed", range(24))
def test_a_random_scene_is_right_or_says_why_not(seed):
    outcome = honesty.run(seed)
    assert outcome.honest and not outcome.silent_multiple and not outcome.false_alarm, str(outcome)


@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_alone(flaw):
    outcome = honesty.run(1, {flaw})
    assert list(outcome.flaws) == [flaw]
    assert outcome.honest and not outcome.silent_multiple and not outcome.misnamed, str(outcome)


def test_only_the_first_cause_of_a_warning_counts():
    warning = "Interference, a delay or cross-talk may be the cause."
    assert Outcome(0, "P", {"interference": ""}, [warning]).honest
    assert not Outcome(0, "P", {"delay": ""}, [warning]).honest
    assert Outcome(0, "P", {}, ["Something is odd."]).false_alarm
    assert Outcome(0, "P", {"interference": ""}, [warning], multiple=1).silent_multiple
