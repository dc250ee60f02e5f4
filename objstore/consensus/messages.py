"""What members say to each other. Any message may be lost, repeated, delayed or overtaken."""

from msgspec import Struct

from objstore.consensus.membership import Membership


class Entry(Struct, array_like=True, gc=False):
    """Opaque data, or a change of members, or with neither the first entry of a leader's term."""

    term: int
    data: bytes = b""
    stamp_ms: int = 0
    members: Membership | None = None


class _Message(Struct, array_like=True, gc=False):
    term: int


class AskVote(_Message, tag=1):
    """A trial asks "would you?" for the sender's next term, and changes nothing on either side."""

    trial: bool
    last_term: int
    last_index: int


class Vote(_Message, tag=2):
    trial: bool
    granted: bool


class Append(_Message, tag=3):
    """With no entries, a heartbeat."""

    previous_index: int
    previous_term: int
    entries: list[Entry]
    commit: int
    round: int  # Echoed, to show that the follower still followed after a read began.
    needed_after: int  # No member needs the entries up to here.
    oldest: bool  # The leader has nothing earlier: a follower that does not match needs a snapshot.


class Accept(_Message, tag=4):
    matched: int
    saved: int
    round: int


class Reject(_Message, tag=5):
    previous_index: int
    try_after: int
    round: int


class AskReadIndex(_Message, tag=6):
    token: int


class ReadIndex(_Message, tag=7):
    token: int
    index: int


class TakeOver(_Message, tag=8):
    """The leader has chosen its successor, whose log is complete."""


Message = AskVote | Vote | Append | Accept | Reject | AskReadIndex | ReadIndex | TakeOver
