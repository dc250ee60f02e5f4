"""Raft's known traps, staged one message at a time."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from objstore.consensus.log import Outline
from objstore.consensus.membership import Membership, step_toward
from objstore.consensus.messages import Accept, Append, AskVote, Entry, Vote
from objstore.consensus.raft import Durable, Raft, Role
from tests.simulation.bugs import RARE, planted


def member(name, durable=None):
    start = Durable(0, "", Outline.starting_at(1, 0, Membership(("a", "b", "c"))))
    return Raft(name, durable or start, 1, lambda index: None, Random(name))


def save(raft):
    durable, _ = raft.take_unsaved()
    raft.mark_saved()
    return durable


def votes_granted(raft):
    return [to for to, sent in raft.take_messages() if isinstance(sent, Vote) and sent.granted]


def exchange(*members):
    """Delivers messages among `members`, and drops the rest, until there are no more."""
    by_name = {raft.me: raft for raft in members}
    while True:
        for raft in members:
            save(raft)
        sent = [(raft.me, to, it) for raft in members for to, it in raft.take_messages()]
        if not sent:
            return
        for sender, to, message in sent:
            if to in by_name:
                by_name[to].receive(sender, message)


def led_by_a():
    a, b, c = map(member, "abc")
    a.campaign()
    exchange(a, b, c)
    assert a.role is Role.LEADER
    return a, b, c


def test_a_vote_is_cast_once_saved_and_never_again_in_that_term():
    voter = member("c")
    voter.receive("a", AskVote(1, False, 0, 1))
    assert votes_granted(voter) == []
    durable = save(voter)
    assert votes_granted(voter) == ["a"]
    voter = member("c", durable)
    voter.receive("b", AskVote(1, False, 0, 1))
    save(voter)
    assert votes_granted(voter) == []


def test_an_earlier_terms_entry_commits_only_under_one_of_the_present_term():
    raft = member("a")
    raft.receive("b", Append(1, 1, 0, [Entry(1, b"old")], 1, 0, 0, False))
    raft.campaign()
    raft.receive("c", Vote(2, trial=True, granted=True))
    save(raft)
    raft.receive("c", Vote(2, trial=False, granted=True))
    save(raft)
    raft.receive("c", Accept(2, 2, 2, 0))
    assert raft.commit == 1
    raft.receive("c", Accept(2, 3, 3, 0))
    assert raft.commit == 3


def test_the_two_tests_above_catch_the_bugs_that_they_are_for():
    with planted(RARE[0]), pytest.raises(AssertionError):
        test_an_earlier_terms_entry_commits_only_under_one_of_the_present_term()
    with planted(RARE[1]), pytest.raises(AssertionError):
        test_a_vote_is_cast_once_saved_and_never_again_in_that_term()


def test_a_member_that_was_cut_off_does_not_unseat_the_leader():
    a, b, c = led_by_a()
    for _ in range(100):
        c.tick()
        exchange(c)
    c.campaign()
    exchange(a, b, c)
    assert (a.role, a.term, c.term) == (Role.LEADER, 1, 1)


def test_a_leader_that_is_cut_off_confirms_no_read_and_steps_down():
    a, _, _ = led_by_a()
    a.read(7)
    for _ in range(20):
        a.tick()
        exchange(a)
    assert (a.leading, a.reads_ready) == (None, [])


def test_a_write_commits_without_the_slowest_member():
    a, b, _ = led_by_a()
    a.propose(b"data", 0)
    exchange(a, b)
    assert a.commit == a.log.last == 3


def test_the_next_change_of_members_waits_for_the_last_to_commit():
    a, b, _ = led_by_a()
    a.reconfigure("abcd")
    a.reconfigure("abce")
    assert a.log.members.learners == ("d",)
    exchange(a, b)
    a.reconfigure("abce")
    assert a.log.members.learners == ("e",)


members = st.lists(st.sampled_from("abcdefg"), min_size=1, max_size=5, unique=True)


@settings(derandomize=True, database=None)
@given(members, members, st.sets(st.sampled_from("abcdefg"), max_size=2))
def test_members_change_one_voter_at_a_time_and_keep_a_working_majority(voters, wanted, down):
    current, up = Membership(tuple(voters)), set("abcdefg") - down
    for _ in range(30):
        step = step_toward(current, wanted, up, voters[0])
        if step is None:
            break
        if step.voters != current.voters:
            assert len({*step.voters} ^ {*current.voters}) == 1
            assert step.is_majority(up)
            assert len(step.voters) >= min(len(voters), len(wanted))
        current = step
    if not down:
        assert (set(current.voters), current.learners) == (set(wanted), ())
