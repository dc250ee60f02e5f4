"""One member of one Raft group.

The host calls `receive`, `tick`, `heartbeat`, `propose` and `read` as things happen, and after any
of them:

- sends what `take_messages` returns;
- if `has_unsaved`, writes what `take_unsaved` returns, and calls `mark_saved` once it is synced;
- applies the log up to `commit`, and serves the reads in `reads_ready`;
- if `snapshot_needed`, copies the state from another member and calls `restore`.

Messages never wait for the disk. Instead nothing is promised before it is saved: a vote is cast
and an entry acknowledged from `mark_saved`. Time only decides when to try an election; safety
never depends on it.

A follower that hears no leader holds a trial election, and raises its term only once a majority
says that it would vote. Members that hear a leader say no, so one that was cut off or removed
cannot unseat it. A leader that hears no majority steps down.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from random import Random

from msgspec import Struct

from objstore.consensus.leader import Leader
from objstore.consensus.log import Log, Outline
from objstore.consensus.membership import Membership, step_toward
from objstore.consensus.messages import (
    Accept,
    Append,
    AskReadIndex,
    AskVote,
    Entry,
    Message,
    ReadIndex,
    Reject,
    TakeOver,
    Vote,
)

ELECTION_TICKS = (11, 17)
LOYAL_TICKS = 8  # A member refuses trial elections for this long after hearing its leader.
RETRY_TICKS = (2, 5)
_LONGEST_BACKOFF = 16


def epoch_of(term: int) -> int:
    """An operator who restarts a group from one copy moves it to the terms of a later epoch.

    Logs of different epochs have nothing in common. A member whose log is of an earlier epoch
    than its term may not lead, and starts afresh when the new leader reaches it.
    """
    return term >> 32


def first_term_of(epoch: int) -> int:
    return epoch << 32


class Role(Enum):
    FOLLOWER = "follower"
    TRYING = "trying"
    CANDIDATE = "candidate"
    LEADER = "leader"


class Durable(Struct, array_like=True):
    """What a member must remember through a crash, besides its entries."""

    term: int
    vote: str
    log: Outline

    @classmethod
    def blank(cls) -> "Durable":
        return cls(0, "", Outline.starting_at(0, 0, Membership()))


class Raft:
    def __init__(
        self,
        me: str,
        durable: Durable,
        applied: int | None,
        read_saved: Callable[[int], Entry | None],
        random: Random,
    ) -> None:
        """`applied` is None for a member with no state. It votes, but takes no entries."""
        self.me = me
        self.term = durable.term
        self.log = Log(durable.log, read_saved)
        self.commit = max(applied or 0, self.log.base)
        self.has_state = applied is not None
        self.role = Role.FOLLOWER
        self.leader = ""
        self.leading: Leader | None = None
        self.reads_ready: list[tuple[int, int]] = []  # Token, and the index to apply first.
        self.snapshot_needed = 0  # The lowest index that would do, or 0 for no need.
        self.needed_after = 0
        self._vote = durable.vote
        self._ballot_taken = self._ballot_saved = (self.term, self._vote)
        self._random = random
        self._outbox: list[tuple[str, Message]] = []
        self._votes: set[str] = set()
        self._matched = 0  # Our log is known to equal the leader's up to here.
        self._round = 0
        self._acknowledged = 0
        self._quiet_ticks = 0
        self._backoff = 1
        self._patience = random.randint(*RETRY_TICKS)

    # Time

    def tick(self) -> None:
        if not self.leading:
            self._quiet_ticks += 1
            if self._quiet_ticks >= self._patience:
                self.campaign()
        elif self.leading.lost_an_entry:
            self._resign()
        elif self.leading.tick():
            self.needed_after = self.leading.needed_after
        else:
            self._follow(self.term)
            self.campaign()  # Which also tells those who can still hear us to stop following.

    def heard_leader(self, ticks_ago: int) -> None:
        """For a host that knows by other means than this group's heartbeats."""
        self._quiet_ticks = ticks_ago

    def heartbeat(self) -> None:
        if self.leading:
            self.leading.heartbeat()

    # Requests

    def propose(self, data: bytes, stamp_ms: int) -> bool:
        if not self.leading or self.leading.successor:
            return False
        self.log.append(Entry(self.term, data, stamp_ms))
        return True

    def read(self, token: int) -> None:
        """The token appears in `reads_ready`, or is lost. Never reuse one, restarts included."""
        if self.leading:
            if self.leading.read(self.me, token):
                self.reads_ready.append((token, self.commit))
        elif self.leader:
            self._send(self.leader, AskReadIndex(self.term, token))

    def reconfigure(self, wanted: Sequence[str]) -> None:
        """Takes one step toward `wanted`, if this member leads and the last step is committed."""
        leading = self.leading
        if not wanted or not leading or leading.successor or not leading.is_established:
            return
        if self.log.members_index > self.commit:
            return
        step = step_toward(self.log.members, wanted, leading.caught_up(), self.me)
        if step and self.me in step.voters:
            leading.append(Entry(self.term, members=step))
        elif step:
            self.hand_over(wanted)

    def hand_over(self, successors: Sequence[str]) -> bool:
        """Starts passing leadership to the first of `successors` that is fit to take it."""
        if self.leading and successors:
            fit = self.leading.caught_up()[1:]
            for member in successors:
                if member in fit and member in self.log.members.voters:
                    self.leading.hand_over(member)
                    return True
        return False

    def restore(self, index: int, term: int, members: Membership, source_term: int) -> None:
        """The state is now a snapshot, taken at `index` by a member that was in `source_term`."""
        # Whoever knew the entry to be committed was in a term whose leader has it. Moving to that
        # term keeps us from telling an older leader, which may lack it, that our logs agree.
        if source_term > self.term:
            self._follow(source_term)
        if self.log.term_at(index) != term:
            if self.role is not Role.FOLLOWER:
                self._follow(self.term)
            self.log.replace(Outline.starting_at(index, term, members))
        self.commit = max(self.commit, index)
        if self.leading:
            self.leading.commit = self.commit
        self.has_state = True
        self.snapshot_needed = 0

    def drop_state(self) -> None:
        """For a member that was removed. It keeps its log's outline, and so still votes soundly."""
        self._follow(self.term)
        self.has_state = False

    # Output

    def take_messages(self) -> list[tuple[str, Message]]:
        if self.leading:
            for reader, token in self.leading.confirmed_reads():
                self._grant_read(reader, token)
            self.leading.replicate()
        messages, self._outbox = self._outbox, []
        return messages

    @property
    def has_unsaved(self) -> bool:
        return self.log.has_unsaved or self._ballot_taken != (self.term, self._vote)

    def take_unsaved(self) -> tuple[Durable, list[Entry]]:
        """To be written atomically. The entries are the last ones of the log."""
        self._ballot_taken = (self.term, self._vote)
        return Durable(self.term, self._vote, self.log.outline()), self.log.take_unsaved()

    def mark_saved(self) -> None:
        self.log.mark_saved()
        if self._ballot_saved != self._ballot_taken:
            self._ballot_saved = self._ballot_taken
            self._cast_saved_vote()
        if self.leading:
            self.leading.advance_commit()
            self.commit = self.leading.commit
        elif self.leader and self._saved_match() > self._acknowledged:
            self._accept()

    def _send(self, member: str, message: Message) -> None:
        self._outbox.append((member, message))

    # Input

    def receive(self, sender: str, message: Message) -> None:
        if message.term != self.term and not self._reconcile_terms(sender, message):
            return
        if isinstance(message, Append):
            self._on_append(sender, message)
        elif isinstance(message, (Accept, Reject)):
            if self.leading:
                self.leading.on_answer(sender, message)
                self.commit = self.leading.commit
        elif isinstance(message, AskReadIndex):
            if self.leading and self.leading.read(sender, message.token):
                self._grant_read(sender, message.token)
        elif isinstance(message, ReadIndex):
            self.commit = max(self.commit, min(message.index, self._matched))
            self.reads_ready.append((message.token, message.index))
        elif isinstance(message, AskVote):
            self._on_ask_vote(sender, message)
        elif isinstance(message, Vote):
            self._on_vote(sender, message)
        elif isinstance(message, TakeOver) and self._may_lead():
            self._stand()

    def _reconcile_terms(self, sender: str, message: Message) -> bool:
        """Returns whether the message, which is of another term, is still worth handling."""
        if message.term < self.term:
            if isinstance(message, (Append, AskVote)):
                self._send(sender, Vote(self.term, trial=False, granted=False))
            return False
        names_a_future_term = (isinstance(message, AskVote) and message.trial) or (
            isinstance(message, Vote) and message.trial and message.granted
        )
        if not names_a_future_term:
            self._follow(message.term)
        return True

    def _grant_read(self, reader: str, token: int) -> None:
        if reader == self.me:
            self.reads_ready.append((token, self.commit))
        else:
            self._send(reader, ReadIndex(self.term, token, self.commit))

    # Following

    def _follow(self, term: int, leader: str = "") -> None:
        if term > self.term:
            self.term, self._vote = term, ""
            self._matched = self._round = self._acknowledged = self.snapshot_needed = 0
        # Merely learning of a new term does not restart the wait, or a member that cannot win
        # could hold back one that can.
        if leader or self.role is not Role.FOLLOWER:
            self._wait(ELECTION_TICKS)
        self.role, self.leader, self.leading = Role.FOLLOWER, leader, None

    def _on_append(self, sender: str, append: Append) -> None:
        if self.leader != sender:
            self._follow(self.term, sender)
            self._backoff = 1
        self._quiet_ticks = 0
        self._round = max(self._round, append.round)
        self.needed_after = append.needed_after
        log, index = self.log, append.previous_index
        if log.last and self._is_superseded():
            log.replace(Durable.blank().log)
            self.commit, self.has_state = 0, False
        if not self.has_state:
            self.snapshot_needed = max(1, self.commit)
            self._send(sender, Reject(self.term, index, index, self._round))
            return
        if index > self.commit and log.term_at(index) != append.previous_term:
            self._reject(append)
            return
        for entry in append.entries:
            index += 1
            if index <= log.last:
                if index <= self.commit or log.term_at(index) == entry.term:
                    continue
                log.truncate(index - 1)
            log.append(entry)
        self._matched = max(self._matched, index, self.commit)
        self.commit = max(self.commit, min(append.commit, self._matched))
        self.snapshot_needed = 0
        if not append.entries or log.saved >= index:
            self._accept()

    def _reject(self, append: Append) -> None:
        index = append.previous_index
        if append.oldest:
            self.snapshot_needed = index
        after = self.log.last if index > self.log.last else self.log.term_start(index) - 1
        self._send(self.leader, Reject(self.term, index, max(after, self.commit), self._round))

    def _saved_match(self) -> int:
        return min(self._matched, self.log.saved) if self._ballot_saved[0] == self.term else 0

    def _accept(self) -> None:
        self._acknowledged = self._saved_match()
        self._send(self.leader, Accept(self.term, self._matched, self._acknowledged, self._round))

    # Elections

    def _wait(self, ticks: tuple[int, int], times: int = 1) -> None:
        self._quiet_ticks = 0
        self._patience = self._random.randint(ticks[0] * times, ticks[1] * times)

    def _may_lead(self) -> bool:
        return self.has_state and self.me in self.log.members.voters and not self._is_superseded()

    def _is_superseded(self) -> bool:
        return epoch_of(self.log.last_term) < epoch_of(self.term)

    def campaign(self) -> None:
        """Starts a trial election."""
        self.leader = ""
        self._wait(RETRY_TICKS)
        if self._may_lead() and not self.leading:
            self.role = Role.TRYING
            self._votes = set()
            self._ask_for_votes(self.term + 1, trial=True)
            self._count_vote(self.me)

    def _resign(self) -> None:
        """Ends the term, and sits out the next election."""
        self._follow(self.term + 1)
        self._patience += ELECTION_TICKS[1]
        for voter in self.log.members.without(self.me).voters:
            self._send(voter, Vote(self.term, trial=False, granted=False))

    def _stand(self) -> None:
        self._follow(self.term + 1)
        self.role, self._vote, self._votes = Role.CANDIDATE, self.me, set()
        # Votes wait for disks. Backing off lets an election end however slow those are.
        self._wait(RETRY_TICKS, self._backoff + 1)
        self._backoff = min(self._backoff * 2, _LONGEST_BACKOFF)
        self._ask_for_votes(self.term, trial=False)

    def _ask_for_votes(self, term: int, trial: bool) -> None:
        for voter in self.log.members.voters:
            if voter != self.me:
                self._send(voter, AskVote(term, trial, self.log.last_term, self.log.last))

    def _on_ask_vote(self, sender: str, ask: AskVote) -> None:
        complete = (ask.last_term, ask.last_index) >= (self.log.last_term, self.log.last)
        if ask.trial:
            if sender == self.leader and ask.term > self.term:
                self.leader = ""  # It has restarted, or stepped down.
            loyal = self.leading or (self.leader and self._quiet_ticks < LOYAL_TICKS)
            granted = complete and not loyal and ask.term > self.term
            self._send(sender, Vote(ask.term if granted else self.term, True, granted))
            if granted and self.role is Role.TRYING and sender < self.me:
                self.role = Role.FOLLOWER  # Two that try at once would split the vote.
        elif complete and self._vote in ("", sender):
            self._vote = sender
            self._wait(ELECTION_TICKS)
            self._cast_saved_vote()

    def _cast_saved_vote(self) -> None:
        if not self._vote or self._ballot_saved != (self.term, self._vote):
            return
        if self._vote != self.me:
            self._send(self._vote, Vote(self.term, trial=False, granted=True))
        elif self.role is Role.CANDIDATE:
            self._count_vote(self.me)

    def _on_vote(self, sender: str, vote: Vote) -> None:
        awaited = (Role.TRYING, self.term + 1) if vote.trial else (Role.CANDIDATE, self.term)
        if vote.granted and (self.role, vote.term) == awaited:
            self._count_vote(sender)

    def _count_vote(self, voter: str) -> None:
        self._votes.add(voter)
        if self.me not in self._votes or not self.log.members.is_majority(self._votes):
            return
        if self.role is Role.TRYING:
            self._stand()
        else:
            self.role, self.leader, self._backoff = Role.LEADER, self.me, 1
            self.leading = Leader(self.me, self.term, self.log, self.commit, self._send)
