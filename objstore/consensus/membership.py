"""Who belongs to a group, and the safe path from one set of members to another."""

from collections.abc import Collection, Sequence

from msgspec import Struct


class Membership(Struct, array_like=True, frozen=True):
    voters: tuple[str, ...] = ()
    learners: tuple[str, ...] = ()

    @property
    def everyone(self) -> tuple[str, ...]:
        return self.voters + self.learners

    @property
    def majority(self) -> int:
        return len(self.voters) // 2 + 1

    def is_majority(self, members: Collection[str]) -> bool:
        return sum(voter in members for voter in self.voters) >= self.majority

    def without(self, member: str) -> "Membership":
        return Membership(
            tuple(voter for voter in self.voters if voter != member),
            tuple(learner for learner in self.learners if learner != member),
        )


def step_toward(
    current: Membership, wanted: Sequence[str], caught_up: Collection[str], leader: str
) -> Membership | None:
    """The next membership on the way to `wanted`, or None if none is both due and safe.

    A step changes at most one voter, so any majority before it meets any majority after it. The
    group grows before it shrinks, and never takes a step that would leave it without a working
    majority. When the step leaves out `leader`, it is for another leader to take.
    """
    learners = tuple(member for member in wanted if member not in current.voters)
    if set(learners) != set(current.learners):
        return Membership(current.voters, learners)
    steps = [
        Membership((*current.voters, learner), current.without(learner).learners)
        for learner in learners
        if learner in caught_up
    ]
    if len(current.voters) > len(wanted):
        replaced = not learners and all(member in caught_up for member in wanted)
        leaving = [voter for voter in current.voters if voter not in wanted]
        leaving.sort(key=lambda voter: (voter in caught_up, voter == leader))
        steps += [current.without(voter) for voter in leaving if replaced or voter not in caught_up]
    return next((step for step in steps if step.is_majority(caught_up)), None)
