"""What a member does only while it leads: replicate, commit, confirm reads, hand over."""

from collections import deque
from collections.abc import Callable

from objstore.consensus.log import Log
from objstore.consensus.messages import Accept, Append, Entry, Message, Reject, TakeOver

SILENT_TICKS = 20  # A follower that has not answered for this long is taken to be down.
HAND_OVER_TICKS = 10
APPEND_BYTES = 256 << 10
BATCH_ENTRIES = 64
WINDOW_BYTES = 1 << 20
CAUGHT_UP_ENTRIES = 1000
KEPT_FOR_SILENT_ENTRIES = 20_000
KEPT_FOR_ANSWERING_ENTRIES = 1_000_000  # Enough to outlast the copying of a large snapshot.


class Progress:
    """The leader's view of one follower."""

    def __init__(self, next_index: int) -> None:
        self.next = next_index
        self.saved = 0
        self.round = 0
        self.silent_ticks = 0
        self.stuck_ticks = 0  # For how long it has lacked entries and saved none.
        self.probing = False  # Looking for where the logs agree, and sending no entries till then.
        self.oldest = False
        self.in_flight: deque[tuple[int, int]] = deque()  # Last index and bytes of each Append.
        self.in_flight_bytes = 0

    def probe(self, after: int, oldest: bool) -> None:
        self.next = after + 1
        self.probing = True
        self.oldest = oldest
        self.in_flight.clear()
        self.in_flight_bytes = 0


class Leader:
    def __init__(
        self, me: str, term: int, log: Log, commit: int, send: Callable[[str, Message], None]
    ) -> None:
        self.commit = commit
        self.needed_after = log.base
        self.successor = ""
        self.followers: dict[str, Progress] = {}
        self.lost_an_entry = False  # One that is not committed yet: another member must lead.
        self._me = me
        self._term = term
        self._log = log
        self._send = send
        self._hand_over_ticks = 0
        self._round = 0
        self._round_sent = 0
        self._reads: deque[tuple[int, str, int]] = deque()  # Round, reader and its token.
        self._first_index = log.last + 1
        self._track_members()
        self.append(Entry(term))

    @property
    def is_established(self) -> bool:
        """Until an entry of its own commits, a leader does not know how much is committed."""
        return self.commit >= self._first_index

    @property
    def has_waiting_reads(self) -> bool:
        return bool(self._reads)

    def append(self, entry: Entry) -> None:
        self._log.append(entry)
        if entry.members:
            self._track_members()

    def _track_members(self) -> None:
        self.followers = {
            member: self.followers.get(member) or Progress(self._log.last + 1)
            for member in self._log.members.everyone
            if member != self._me
        }

    def caught_up(self) -> list[str]:
        """The members that answer, save and lack little or nothing, the most complete first."""
        enough = max(self._first_index, self.commit - CAUGHT_UP_ENTRIES)
        ready = [
            member
            for member, follower in self.followers.items()
            if follower.saved >= enough
            and follower.silent_ticks < SILENT_TICKS // 2
            and follower.stuck_ticks < SILENT_TICKS
            and not follower.probing
        ]
        return [self._me, *sorted(ready, key=lambda member: -self.followers[member].saved)]

    def tick(self) -> bool:
        """Returns whether a majority still answers."""
        answering = [self._me]
        needed_after = self.commit
        for member, follower in self.followers.items():
            follower.silent_ticks += 1
            follower.stuck_ticks += follower.saved < self._log.last
            kept = KEPT_FOR_SILENT_ENTRIES
            if follower.silent_ticks < SILENT_TICKS:
                answering.append(member)
                kept = KEPT_FOR_ANSWERING_ENTRIES
            needed_after = min(needed_after, max(follower.saved, self.commit - kept))
        self.needed_after = needed_after
        self._hand_over_ticks -= 1
        if self._hand_over_ticks == 0:
            self.successor = ""
        return len(answering) > len(self.followers) or self._log.members.is_majority(answering)

    def heartbeat(self) -> None:
        for member, follower in self.followers.items():
            self._send_entries(member, follower, [])

    def replicate(self) -> None:
        """Sends the entries that followers lack, and the round that reads are waiting for."""
        confirming = self._round > self._round_sent
        self._round_sent = self._round
        for member, follower in self.followers.items():
            sent = False
            while self._is_due(follower, confirming):
                self._send_entries(member, follower, self._next_entries(follower))
                sent = True
            if confirming and not sent:
                self._send_entries(member, follower, [])

    def _is_due(self, follower: Progress, confirming: bool) -> bool:
        if follower.next > self._log.last or follower.probing:
            return False
        if not follower.in_flight:
            return True
        # A follower writes one batch at a time, so a few entries may as well wait here for more,
        # unless its reads need them or it is to be sent a message anyway.
        many = self._log.last - follower.next >= BATCH_ENTRIES
        urgent = many or confirming or follower.next <= self.commit
        return urgent and follower.in_flight_bytes < WINDOW_BYTES

    def _next_entries(self, follower: Progress) -> list[Entry]:
        if follower.next <= self._log.base:
            return []
        entries = self._log.read(follower.next, self._log.last, APPEND_BYTES)
        if not entries:  # The entry is damaged here, so the follower must get past it by snapshot.
            self.lost_an_entry |= follower.next > self.commit
            follower.probe(follower.next, oldest=True)
        return entries

    def _send_entries(self, member: str, follower: Progress, entries: list[Entry]) -> None:
        if follower.next <= self._log.base:
            follower.probe(self._log.base, oldest=True)
        previous = follower.next - 1
        append = Append(
            self._term,
            previous,
            self._log.term_at(previous) or 0,
            entries,
            self.commit,
            self._round,
            self.needed_after,
            follower.oldest,
        )
        self._send(member, append)
        if entries:
            size = sum([len(entry.data) + 64 for entry in entries])
            follower.next += len(entries)
            follower.in_flight.append((follower.next - 1, size))
            follower.in_flight_bytes += size

    def on_answer(self, member: str, answer: Accept | Reject) -> None:
        follower = self.followers.get(member)
        if follower is None:
            return
        follower.silent_ticks = 0
        follower.round = max(follower.round, answer.round)
        if isinstance(answer, Accept):
            self._on_accept(member, follower, answer)
        elif not follower.probing or (
            answer.previous_index == follower.next - 1 and not follower.oldest
        ):
            after = max(answer.try_after, follower.saved)
            follower.probe(max(after, self._log.base), oldest=after <= self._log.base)
            # One that awaits a snapshot rejects everything, and asking again at once would not end.
            if follower.oldest or follower.next - 1 != answer.previous_index:
                self._send_entries(member, follower, [])

    def _on_accept(self, member: str, follower: Progress, accept: Accept) -> None:
        if accept.matched >= follower.next - 1:
            follower.next = accept.matched + 1
            follower.probing = follower.oldest = False
        if accept.saved > follower.saved:
            follower.saved, follower.stuck_ticks = accept.saved, 0
            while follower.in_flight and follower.in_flight[0][0] <= accept.saved:
                follower.in_flight_bytes -= follower.in_flight.popleft()[1]
            self.advance_commit()
        if member == self.successor and follower.saved == self._log.last:
            self._send(member, TakeOver(self._term))

    def advance_commit(self) -> None:
        members = self._log.members
        saved = [
            self._log.saved if voter == self._me else self.followers[voter].saved
            for voter in members.voters
        ]
        saved.sort()
        index = saved[-members.majority]
        # An entry of an earlier term may yet be overwritten even though a majority holds it.
        if index > self.commit and index >= self._first_index:
            self.commit = index

    def read(self, reader: str, token: int) -> bool:
        """Returns True if `commit` may be read at once; else the read joins `confirmed_reads`.

        A read may use our commit index if no later leader was elected before it began. That is
        so once a majority is seen to be still in our term after it began. The reader was when it
        asked, and we are now, so in a group of three a follower's read needs no further round.
        """
        if self.is_established and self._log.members.is_majority((reader, self._me)):
            return True
        self._round = self._round_sent + 1
        self._reads.append((self._round, reader, token))
        return False

    def confirmed_reads(self) -> list[tuple[str, int]]:
        confirmed = []
        while self._reads and self.is_established:
            round_, reader, token = self._reads[0]
            seen = [member for member, it in self.followers.items() if it.round >= round_]
            if not self._log.members.is_majority((reader, self._me, *seen)):
                break
            self._reads.popleft()
            confirmed.append((reader, token))
        return confirmed

    def hand_over(self, successor: str) -> None:
        """No entry may be appended until the successor takes over or the attempt times out."""
        if not self.successor:
            self.successor = successor
            self._hand_over_ticks = HAND_OVER_TICKS
            self._send_entries(successor, self.followers[successor], [])
