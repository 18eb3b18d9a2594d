import enum
import threading
from collections.abc import Iterable, Iterator
from ctypes import (Structure, byref, c_bool, c_int32, c_int64, c_size_t, c_uint32, c_uint64,
                    c_void_p)
from dataclasses import dataclass
from datetime import datetime
from typing import cast

from ._decision import Decision
from ._errors import BadInput, InDoubt, Unavailable
from ._native import (DEFAULT_TIMEOUT, Text, array, bind, bind_checked, bind_timed, clamped,
                      date_of, in_slices, millis, open_handle, struct_at, text, texts)


class CMailEvent(Structure):
    _fields_ = [("recipient", Text), ("domain", Text), ("type", Text), ("id", Text),
                ("payload", Text), ("weight", c_uint32), ("alone", c_bool), ("json", c_bool)]


class CSaved(Structure):
    _fields_ = [("sequence", c_uint64), ("outcome", c_int32)]


class CBundle(Structure):
    _fields_ = [("id", c_uint64), ("domain", Text), ("type", Text), ("weight", c_uint64),
                ("size", c_size_t)]


class CBundledEvent(Structure):
    _fields_ = [("event", CMailEvent), ("sequence", c_uint64), ("time_ms", c_int64)]


_save = bind_checked("mail_save", c_void_p, c_void_p, c_size_t, c_int64, c_void_p)
_save_async = bind_checked("mail_save_async", c_void_p, c_void_p, c_size_t, c_int64, c_void_p)
_wait = bind_checked("saving_wait", c_void_p, c_int64, c_void_p)
_close_saving = bind("saving_close", None, c_void_p)
_post = bind_timed("mail_post", Decision, c_void_p, c_void_p, c_int64)
_post_ack = bind_timed("mail_post_ack", Decision, c_void_p, Text, c_uint64, c_int64)
_waiting = bind("mail_waiting", c_bool, c_void_p, Text, c_void_p, c_size_t, c_void_p)
_peek = bind_checked("mail_peek", c_void_p, Text, c_void_p, c_size_t, c_int64, c_int64, c_void_p)
_next = bind_checked("bundle_next", c_void_p, c_int64, c_void_p)
_close_bundle = bind("bundle_close", None, c_void_p)
_ack = bind_checked("mail_ack", c_void_p, Text, c_uint64, c_int64, c_void_p)
_ack_and_peek = bind_checked("mail_ack_and_peek", c_void_p, Text, c_uint64, c_void_p, c_size_t,
                             c_int64, c_int64, c_void_p)


@dataclass(frozen=True)
class MailEvent:
    recipient: str
    domain: str
    type: str
    payload: bytes | str = b""  # text is saved as UTF-8
    id: str = ""  # if it has an id, saving the event again changes nothing
    weight: int = 0  # in KB; 0 means the payload's size
    bundleable: bool = True
    json: bool = False  # the payload is JSON, for the command line and HTTP to show as a value


@dataclass(frozen=True, kw_only=True)
class BundledEvent(MailEvent):
    payload: bytes
    sequence: int
    time: datetime


class SaveOutcome(enum.Enum):
    SAVED = 0
    DUPLICATE = 1  # its id has been seen, with the same content
    CONFLICT = 2  # its id has been seen, with other content


@dataclass(frozen=True)
class Saved:
    outcome: SaveOutcome
    sequence: int  # if it was saved


class Ack(enum.Enum):
    DONE = 0
    REPEATED = 1
    NOT_FOUND = 2


def event_to_c(event: MailEvent) -> CMailEvent:
    if not 0 <= event.weight < 2**32:
        raise BadInput(f"the weight {event.weight} is out of range")
    payload = event.payload
    content = payload.encode() if isinstance(payload, str) else bytes(memoryview(payload))
    return CMailEvent(*map(text, (event.recipient, event.domain, event.type, event.id)),
                      Text(content, len(content)), event.weight, not event.bundleable, event.json)


def saved_of(answers: Iterable[CSaved]) -> list[Saved]:
    return [Saved(SaveOutcome(answer.outcome), answer.sequence) for answer in answers]


class Saving:
    """A batch of events that is being saved. Dropping this object does not stop the batch."""

    def __init__(self, handle: c_void_p, count: int) -> None:
        self._handle = handle
        self._count = count

    def wait(self, *, timeout: float = DEFAULT_TIMEOUT) -> list[Saved]:
        """Returns once the batch is published. After InDoubt, it can be called again."""
        answers = (CSaved * self._count)()
        in_slices(timeout, lambda part: _wait(self._handle, part, answers), InDoubt)
        return saved_of(answers)


class Bundle:
    """Events that a peek returned. The bundle stays the same until it is acknowledged.

    Iterating gives the events, and can be done only once.
    """

    def __init__(self, handle: c_void_p, timeout: float) -> None:
        self._handle = handle
        self._timeout = timeout
        self._reading = threading.Lock()
        head = struct_at(handle, CBundle)
        self.id: int = head.id
        self.domain = str(head.domain)
        self.type = str(head.type)
        self.weight: int = head.weight
        self._size: int = head.size

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[BundledEvent]:
        return self

    def __next__(self) -> BundledEvent:
        with self._reading:
            _next(self._handle, millis(self._timeout), byref(place := c_void_p()))
            if not place:
                raise StopIteration
            bundled = struct_at(place, CBundledEvent)
            event = bundled.event
            return BundledEvent(
                recipient=str(event.recipient), domain=self.domain, type=self.type,
                payload=bytes(event.payload), id=str(event.id), weight=event.weight,
                bundleable=not event.alone, json=event.json, sequence=bundled.sequence,
                time=date_of(bundled.time_ms))


class Mail:
    """A plane's mailboxes. A change that is not a post returns once it is published.

    Where a call takes `domains`, giving none means all of the recipient's domains.
    """

    def __init__(self, plane: c_void_p) -> None:
        self._plane = plane

    def save(self, event: MailEvent, *, timeout: float = DEFAULT_TIMEOUT) -> Saved:
        return self.save_all([event], timeout=timeout)[0]

    def save_all(self, events: Iterable[MailEvent], *,
                 timeout: float = DEFAULT_TIMEOUT) -> list[Saved]:
        """Saves events, which all become visible at once.

        If one is invalid, it raises BadInput and saves none.
        """
        batch = array(CMailEvent, map(event_to_c, events))
        answers = (CSaved * len(batch))()
        _save(self._plane, batch, len(batch), millis(timeout), answers)
        return saved_of(answers)

    def save_async(self, events: Iterable[MailEvent], *,
                   timeout: float = DEFAULT_TIMEOUT) -> Saving:
        """As save_all(), but returns once the batch is sent. Call wait() on the result."""
        batch = array(CMailEvent, map(event_to_c, events))
        return Saving(open_handle(_save_async, _close_saving, self._plane, batch, len(batch),
                                  millis(timeout)), len(batch))

    def post(self, event: MailEvent, *, timeout: float = 0) -> Decision:
        """As save(), but returns once the event is accepted. Plane.sync() waits for the disk."""
        return cast(Decision,
                    _post[timeout > 0](self._plane, byref(event_to_c(event)), millis(timeout)))

    def post_ack(self, recipient: str, bundle: int, *, timeout: float = 0) -> Decision:
        """As ack(), but returns once the acknowledgement is accepted."""
        return cast(Decision, _post_ack[timeout > 0](self._plane, text(recipient), clamped(bundle),
                                                     millis(timeout)))

    def waiting(self, recipient: str, domains: str | Iterable[str] = ()) -> bool:
        """Whether a peek may find mail. It reads only shared memory, and not the store."""
        names = texts(domains)
        return bool(_waiting(self._plane, text(recipient), names, len(names), None))

    def peek(self, recipient: str, domains: str | Iterable[str] = (), *, wait: float = 0,
             timeout: float = DEFAULT_TIMEOUT) -> Bundle | None:
        """Returns the oldest bundle that is not yet acknowledged, or else makes a new one.

        Returns None if there is no mail, and none comes within `wait` seconds.
        """
        names = texts(domains)

        def look(part: int) -> c_void_p:
            return open_handle(_peek, _close_bundle, self._plane, text(recipient), names,
                               len(names), part, millis(timeout))

        handle = in_slices(wait, look, InDoubt, Unavailable, enough=bool)
        return Bundle(handle, timeout) if handle else None

    def ack(self, recipient: str, bundle: int, *, timeout: float = DEFAULT_TIMEOUT) -> Ack:
        _ack(self._plane, text(recipient), clamped(bundle), millis(timeout),
             byref(answer := c_int32()))
        return Ack(answer.value)

    def ack_and_peek(self, recipient: str, bundle: int, domains: str | Iterable[str] = (), *,
                     wait: float = 0, timeout: float = DEFAULT_TIMEOUT) -> Bundle | None:
        """As ack() and then peek(), in one request and one commit.

        If the recipient has no such bundle, it raises NotFound and changes nothing.
        """
        wanted = (domains,) if isinstance(domains, str) else tuple(domains)
        names = texts(wanted)
        waits = millis(wait) > 0
        handle = open_handle(_ack_and_peek, _close_bundle, self._plane, text(recipient),
                             clamped(bundle), names, len(names), 0, millis(timeout))
        if handle:
            return Bundle(handle, timeout)
        return self.peek(recipient, wanted, wait=wait, timeout=timeout) if waits else None

    def bundles(self, recipient: str, domains: str | Iterable[str] = (), *, wait: float = 0,
                timeout: float = DEFAULT_TIMEOUT) -> Iterator[Bundle]:
        """Yields the recipient's bundles, until none comes within `wait` seconds.

        Asking for the next bundle acknowledges the one before. So a loop that is left early, by
        `break` or an exception, leaves its last bundle open for the next peek.
        """
        wanted = (domains,) if isinstance(domains, str) else tuple(domains)
        bundle = self.peek(recipient, wanted, wait=wait, timeout=timeout)
        while bundle is not None:
            yield bundle
            bundle = self.ack_and_peek(recipient, bundle.id, wanted, wait=wait, timeout=timeout)
