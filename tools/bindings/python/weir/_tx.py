import enum
from collections.abc import Callable, Iterable, Iterator, Mapping
from ctypes import (Array, Structure, byref, c_bool, c_int32, c_int64, c_size_t, c_uint32, c_uint64,
                    c_void_p, sizeof)
from dataclasses import dataclass, field
from typing import Any, cast

from ._decision import Decision
from ._errors import BadInput, InDoubt, Unavailable
from ._native import (DEFAULT_TIMEOUT, MOST, Text, array, bind, bind_checked, bind_timed, clamped,
                      in_slices, millis, open_handle, struct_at, text, to_json)
from ._tx_records import (CChanged, CDetails, CHistory, CPage, CTransaction, Transaction, TxChanged,
                          TxDetails, TxFilter, TxHistory, details_of, filter_to_c, history_of,
                          transaction_of)


class CStartOptions(Structure):
    _fields_ = [("size", c_size_t), ("key", Text), ("priority", c_int64)]


class CStart(Structure):
    _fields_ = [("pipeline", Text), ("data", Text), ("owner", Text), ("external_id", Text),
                ("webhook", Text), ("delay_ms", c_int64), ("report_progress", c_bool),
                ("report_status", c_bool)]


class CStarted(Structure):
    _fields_ = [("id", c_uint64), ("duplicate", c_bool)]


class CGroupSettings(Structure):
    _fields_ = [("time_limit_ms", c_int64), ("backoff_ms", c_int64), ("attempts", c_uint32),
                ("pause", c_bool), ("resume", c_bool)]


_start = bind_checked("tx_start_with", c_void_p, c_void_p, c_void_p, c_size_t, c_int64, c_void_p)
_post = bind_timed("tx_post", Decision, c_void_p, c_void_p, c_int64)
_post_with = bind_timed("tx_post_with", Decision, c_void_p, c_void_p, c_void_p, c_int64)
_start_async = bind_checked("tx_start_async_with", c_void_p, c_void_p, c_void_p, c_size_t, c_int64,
                            c_void_p)
_wait = bind_checked("starting_wait", c_void_p, c_int64, c_void_p)
_close_starting = bind("starting_close", None, c_void_p)
_set_switch = bind_checked("tx_set_switch", c_void_p, c_uint64, Text, Text, c_int64, c_void_p)
_cancel = bind_checked("tx_cancel", c_void_p, c_uint64, c_int64, c_void_p)
_retry = bind_checked("tx_retry", c_void_p, c_uint64, c_int64, c_void_p)
_compensate = bind_checked("tx_compensate", c_void_p, c_uint64, c_int64, c_void_p)
_cancel_all = bind_checked("tx_cancel_all", c_void_p, c_void_p, c_int64, c_void_p)
_retry_all = bind_checked("tx_retry_all", c_void_p, c_void_p, c_int64, c_void_p)
_configure_group = bind_checked("tx_configure_group", c_void_p, Text, Text, c_int64)
_set_schedule = bind_checked("tx_set_schedule", c_void_p, Text, Text, c_int64)
_remove_schedule = bind_checked("tx_remove_schedule", c_void_p, Text, c_int64)
_details = bind_checked("tx_details", c_void_p, c_uint64, c_int64, c_void_p)
_close_details = bind("details_close", None, c_void_p)
_history = bind_checked("tx_history", c_void_p, c_uint64, c_int64, c_void_p)
_close_history = bind("history_close", None, c_void_p)
_list = bind_checked("tx_list", c_void_p, c_void_p, Text, c_size_t, c_int64, c_void_p)
_close_page = bind("page_close", None, c_void_p)
_define = bind_checked("tx_define", c_void_p, Text, Text, c_int64, c_void_p)
_remove_pipeline = bind_checked("tx_remove_pipeline", c_void_p, Text, c_int64)
_remove_group = bind_checked("tx_remove_group", c_void_p, Text, c_int64)
_set_group = bind_checked("tx_set_group", c_void_p, Text, c_void_p, c_int64)
_status = bind_checked("tx_status", c_void_p, c_uint64, c_int64, c_void_p)
_find = bind_checked("tx_find", c_void_p, Text, Text, c_int64, c_void_p)
_await_change = bind_checked("tx_await_change", c_void_p, c_uint64, c_uint64, c_int64, c_int64,
                             c_void_p)
_close_transaction = bind("transaction_close", None, c_void_p)


class Applied(enum.Enum):
    DONE = 0
    TOO_LATE = 1
    NOT_FOUND = 2


@dataclass(frozen=True)
class Start:
    pipeline: str
    data: Any = field(default_factory=dict)  # whatever json.dumps takes
    owner: str = ""
    external_id: str = ""  # starting again with the same one returns the first transaction
    webhook: str = ""  # a URL that gets a message when the transaction ends
    report_progress: bool = False  # the webhook also gets each progress report
    report_status: bool = False  # the webhook also gets each change of status
    delay: float = 0
    key: str = ""  # those of one group that share it run in the order in which they were started
    priority: int = 0  # from -1000 to 1000; higher ones go first


@dataclass(frozen=True)
class Started:
    id: int
    duplicate: bool


def start_to_c(start: Start) -> CStart:
    return CStart(text(start.pipeline), to_json(start.data), text(start.owner),
                  text(start.external_id), text(start.webhook), millis(start.delay),
                  start.report_progress, start.report_status)


def options_to_c(start: Start) -> CStartOptions:
    return CStartOptions(sizeof(CStartOptions), text(start.key), clamped(start.priority))


def batch_to_c(starts: Iterable[Start]) -> "tuple[Array[CStart], Array[CStartOptions]]":
    listed = list(starts)
    return array(CStart, map(start_to_c, listed)), array(CStartOptions, map(options_to_c, listed))


def started_of(answers: Iterable[CStarted]) -> list[Started]:
    return [Started(answer.id, answer.duplicate) for answer in answers]


class Starting:
    """A batch of transactions that is being started. Dropping this object does not stop it."""

    def __init__(self, handle: c_void_p, count: int) -> None:
        self._handle = handle
        self._count = count

    def wait(self, *, timeout: float = DEFAULT_TIMEOUT) -> list[Started]:
        """Returns once the batch is published. After InDoubt, it can be called again."""
        answers = (CStarted * self._count)()
        in_slices(timeout, lambda part: _wait(self._handle, part, answers), InDoubt)
        return started_of(answers)


class Transactions:
    """A plane's transactions. A change that is not a post returns once it is published.

    A call that reads one returns None if there is no such transaction.
    """

    def __init__(self, plane: c_void_p) -> None:
        self._plane = plane

    def start(self, start: Start, *, timeout: float = DEFAULT_TIMEOUT) -> Started:
        return self.start_all([start], timeout=timeout)[0]

    def start_all(self, starts: Iterable[Start], *,
                  timeout: float = DEFAULT_TIMEOUT) -> list[Started]:
        """Starts several transactions. If one is invalid, it raises an error and starts none."""
        batch, options = batch_to_c(starts)
        answers = (CStarted * len(batch))()
        _start(self._plane, batch, options, len(batch), millis(timeout), answers)
        return started_of(answers)

    def start_async(self, starts: Iterable[Start], *, timeout: float = DEFAULT_TIMEOUT) -> Starting:
        """As start_all(), but returns once the batch is sent. Call wait() on the result."""
        batch, options = batch_to_c(starts)
        return Starting(open_handle(_start_async, _close_starting, self._plane, batch, options,
                                    len(batch), millis(timeout)), len(batch))

    def post(self, start: Start, *, timeout: float = 0) -> Decision:
        """As start(), but returns once the start is accepted. Plane.sync() waits for the disk.

        The id is not known by then, so give it an external id to find() it by.
        """
        if start.key or start.priority:
            return cast(Decision, _post_with[timeout > 0](
                self._plane, byref(start_to_c(start)), byref(options_to_c(start)), millis(timeout)))
        return cast(Decision,
                    _post[timeout > 0](self._plane, byref(start_to_c(start)), millis(timeout)))

    def set_switch(self, id: int, name: str, value: Any, *,
                   timeout: float = DEFAULT_TIMEOUT) -> Applied:
        """Sets a switch, which is a named value that the transaction's steps can wait for.

        A step that is waiting for it wakes up, and a later step finds it already set.
        """
        _set_switch(self._plane, clamped(id), text(name), to_json(value), millis(timeout),
                    byref(answer := c_int32()))
        return Applied(answer.value)

    def cancel(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> Applied:
        _cancel(self._plane, clamped(id), millis(timeout), byref(answer := c_int32()))
        return Applied(answer.value)

    def retry(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> Started:
        """Retries a transaction that ended as failed, internal-error or timeout.

        It starts a new transaction, which carries on from the old one's last published state, or
        starts over if steps have been undone.
        """
        _retry(self._plane, clamped(id), millis(timeout), byref(answer := CStarted()))
        return Started(answer.id, answer.duplicate)

    def compensate(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> Started:
        """Starts a transaction that undoes the steps of one that ended without success."""
        _compensate(self._plane, clamped(id), millis(timeout), byref(answer := CStarted()))
        return Started(answer.id, answer.duplicate)

    def cancel_all(self, matching: TxFilter, *, timeout: float = DEFAULT_TIMEOUT) -> TxChanged:
        return self._change_all(_cancel_all, matching, timeout)

    def retry_all(self, matching: TxFilter, *, timeout: float = DEFAULT_TIMEOUT) -> TxChanged:
        return self._change_all(_retry_all, matching, timeout)

    def define(self, name: str, definition: Mapping[str, Any], *,
               timeout: float = DEFAULT_TIMEOUT) -> int:
        """Defines a pipeline, and returns its version.

        `definition` has `group` and `steps`, as in the configuration file.
        """
        _define(self._plane, text(name), to_json(dict(definition)), millis(timeout),
                byref(version := c_uint64()))
        return version.value

    def set_group(self, group: str, *, paused: bool | None = None, time_limit: float | None = None,
                  attempts: int | None = None, backoff: float | None = None,
                  timeout: float = DEFAULT_TIMEOUT) -> None:
        """Changes a group's settings. Those that are not given stay as they are."""
        if any(value is not None and value <= 0 for value in (time_limit, attempts, backoff)):
            raise BadInput("a group's time limit, back-off and attempts must each be above zero")
        settings = CGroupSettings(millis(time_limit or 0), millis(backoff or 0),
                                  clamped(attempts or 0, most=2**32 - 1), bool(paused),
                                  paused is not None and not paused)
        _set_group(self._plane, text(group), byref(settings), millis(timeout))

    def configure_group(self, group: str, settings: Mapping[str, Any], *,
                        timeout: float = DEFAULT_TIMEOUT) -> None:
        """Changes the settings that are given, with the keys of the configuration file."""
        _configure_group(self._plane, text(group), to_json(dict(settings)), millis(timeout))

    def set_schedule(self, name: str, definition: Mapping[str, Any], *,
                     timeout: float = DEFAULT_TIMEOUT) -> None:
        """`definition` has `pipeline` and `cron`, and the other keys of the configuration file."""
        _set_schedule(self._plane, text(name), to_json(dict(definition)), millis(timeout))

    def remove_schedule(self, name: str, *, timeout: float = DEFAULT_TIMEOUT) -> None:
        _remove_schedule(self._plane, text(name), millis(timeout))

    def remove_pipeline(self, name: str, *, timeout: float = DEFAULT_TIMEOUT) -> None:
        """It can no longer be started, but transactions that are under way carry on with it."""
        _remove_pipeline(self._plane, text(name), millis(timeout))

    def remove_group(self, group: str, *, timeout: float = DEFAULT_TIMEOUT) -> None:
        """Forgets a group and its settings. Raises BadInput if the group is in use."""
        _remove_group(self._plane, text(group), millis(timeout))

    def status(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> Transaction | None:
        return self._look(_status, clamped(id), millis(timeout))

    def find(self, owner: str, external_id: str, *,
             timeout: float = DEFAULT_TIMEOUT) -> Transaction | None:
        """The one that was started with this external id, or else its latest retry."""
        return self._look(_find, text(owner), text(external_id), millis(timeout))

    def await_end(self, id: int, wait: float, *,
                  timeout: float = DEFAULT_TIMEOUT) -> Transaction | None:
        """Waits up to `wait` seconds for the transaction to end, and returns it, ended or not."""
        return self.await_change(id, MOST, wait, timeout=timeout)

    def await_change(self, id: int, revision: int, wait: float, *,
                     timeout: float = DEFAULT_TIMEOUT) -> Transaction | None:
        """As await_end(), but also returns once it has a revision later than `revision`."""
        def look(part: int) -> Transaction | None:
            return self._look(_await_change, clamped(id), clamped(revision, least=0), part,
                              millis(timeout))

        def enough(seen: Transaction | None) -> bool:
            return seen is None or seen.finished or seen.revision > revision

        return in_slices(wait, look, InDoubt, Unavailable, enough=enough)

    def details(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> TxDetails | None:
        handle = open_handle(_details, _close_details, self._plane, clamped(id), millis(timeout))
        return details_of(struct_at(handle, CDetails)) if handle else None

    def history(self, id: int, *, timeout: float = DEFAULT_TIMEOUT) -> TxHistory | None:
        handle = open_handle(_history, _close_history, self._plane, clamped(id), millis(timeout))
        return history_of(struct_at(handle, CHistory)) if handle else None

    def list(self, matching: TxFilter = TxFilter(), *,
             timeout: float = DEFAULT_TIMEOUT) -> Iterator[TxDetails]:
        """Yields those that match, newest first, without their data, progress and switches."""
        given, cursor = filter_to_c(matching), b""
        while True:
            handle = open_handle(_list, _close_page, self._plane, byref(given),
                                 Text(cursor, len(cursor)), 200, millis(timeout))
            page = struct_at(handle, CPage)
            yield from [details_of(row.contents) for row in page.rows[:page.row_count]]
            if not (cursor := bytes(page.next)):
                return

    def _change_all(self, function: Callable[..., None], matching: TxFilter,
                    timeout: float) -> TxChanged:
        function(self._plane, byref(filter_to_c(matching)), millis(timeout),
                 byref(answer := CChanged()))
        return TxChanged(answer.changed, answer.skipped)

    def _look(self, function: Callable[..., None], *arguments: Any) -> Transaction | None:
        handle = open_handle(function, _close_transaction, self._plane, *arguments)
        return transaction_of(struct_at(handle, CTransaction)) if handle else None
