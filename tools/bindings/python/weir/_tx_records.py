"""What can be read of transactions, and the filters by which they are chosen."""

import enum
import json
from ctypes import POINTER, Structure, c_bool, c_int32, c_int64, c_size_t, c_uint64, sizeof
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ._errors import BadInput
from ._native import Field, Text, clamped, date_millis, date_of, text

HOLDS = (None, "key", "rate", "worker", "children", "step")


class CTransaction(Structure):
    _fields_ = [("id", c_uint64), ("revision", c_uint64), ("pipeline", Text), ("owner", Text),
                ("external_id", Text), ("data", Text), ("progress", Text), ("error", Text),
                ("awaited", Text), ("switches", POINTER(Field)), ("switch_count", c_size_t),
                ("created_ms", c_int64), ("updated_ms", c_int64), ("wakes_ms", c_int64),
                ("ended_ms", c_int64), ("retry_of", c_uint64), ("retried_as", c_uint64),
                ("status", c_int32), ("finished", c_bool)]


class CDetails(Structure):
    _fields_ = [("transaction", POINTER(CTransaction)), ("key", Text), ("group", Text),
                ("step_type", Text), ("step_pipeline", Text), ("priority", c_int64),
                ("parent", c_uint64), ("step", c_uint64), ("attempt", c_uint64),
                ("held_by", c_int32), ("compensating", c_bool), ("compensated", c_bool)]


class CAttempt(Structure):
    _fields_ = [("pipeline", Text), ("type", Text), ("outcome", Text), ("error", Text),
                ("step", c_uint64), ("attempt", c_uint64), ("times", c_uint64),
                ("started_ms", c_int64), ("ended_ms", c_int64), ("compensation", c_bool)]


class CHistory(Structure):
    _fields_ = [("input", Text), ("dropped", c_uint64), ("attempts", POINTER(CAttempt)),
                ("attempt_count", c_size_t)]


class CFilter(Structure):
    _fields_ = [("size", c_size_t), ("pipeline", Text), ("owner", Text), ("key", Text),
                ("group", Text), ("parent", c_uint64), ("since_ms", c_int64), ("until_ms", c_int64),
                ("status", c_int32), ("has_status", c_bool)]


class CPage(Structure):
    _fields_ = [("rows", POINTER(POINTER(CDetails))), ("row_count", c_size_t), ("next", Text)]


class CChanged(Structure):
    _fields_ = [("changed", c_uint64), ("skipped", c_uint64)]


class TxStatus(enum.StrEnum):
    """A transaction's status. The members are in the C library's order.

    Their values are the names that the command line prints.
    """

    QUEUED = "queued"
    RUNNING = "running"
    SLEEPING = "sleeping"
    SUCCESS = "success"
    FAILED = "failed"
    ABORTED = "aborted"
    TIMEOUT = "timeout"
    INTERNAL_ERROR = "internal-error"


@dataclass(frozen=True)
class Transaction:
    """A transaction as it was last published. Its worker may have run more steps since."""

    id: int
    status: TxStatus
    finished: bool
    revision: int
    pipeline: str
    owner: str
    external_id: str
    data: Any
    progress: Any  # the last report, or None
    error: str  # why it ended badly, or why its step is being tried again
    awaited: str  # the switch that it waits for
    switches: dict[str, Any]
    created: datetime
    updated: datetime
    wakes: datetime | None
    ended: datetime | None
    retry_of: int | None
    retried_as: int | None


@dataclass(frozen=True)
class TxDetails:
    """A transaction, and where it stands."""

    transaction: Transaction
    key: str
    group: str  # that it is in, or ended in
    priority: int
    parent: int | None  # if it is a child of an `each` step
    held_by: str | None  # "key", "rate", "worker", "children" or "step"
    compensating: bool
    compensated: bool
    step: int | None  # that it is running, waits at or stopped at, from 1
    step_type: str
    step_pipeline: str
    attempt: int | None


@dataclass(frozen=True)
class TxAttempt:
    """One run of a step."""

    pipeline: str
    step: int
    type: str
    compensation: bool
    attempt: int
    outcome: str
    error: str
    started: datetime
    ended: datetime
    times: int  # a row of "not-now" results is one entry


@dataclass(frozen=True)
class TxHistory:
    input: Any  # the first data, or None if it was not kept
    dropped: int  # how many older attempts it has had no room for
    attempts: list[TxAttempt]


@dataclass(frozen=True)
class TxFilter:
    """A transaction must match all that is not None."""

    status: TxStatus | str | None = None
    pipeline: str | None = None
    owner: str | None = None
    key: str | None = None
    group: str | None = None
    parent: int | None = None
    since: datetime | None = None  # it was created at this time or later
    until: datetime | None = None  # and before this one


@dataclass(frozen=True)
class TxChanged:
    changed: int
    skipped: int  # they matched, and were in a state that does not allow the change


def filter_to_c(given: TxFilter) -> CFilter:
    names = (given.pipeline, given.owner, given.key, given.group)
    if "" in names or (given.parent is not None and given.parent < 1):
        raise BadInput("a filter's text is empty or its parent is no id; give None to match all")
    statuses: list[str] = list(TxStatus)
    if given.status is not None and given.status not in statuses:
        raise BadInput(f"{given.status!r} is not a status; they are {', '.join(statuses)}")
    return CFilter(sizeof(CFilter), *(text(name or "") for name in names),
                   clamped(given.parent or 0), date_millis(given.since), date_millis(given.until),
                   statuses.index(given.status or TxStatus.QUEUED), given.status is not None)


def transaction_of(seen: CTransaction) -> Transaction:
    return Transaction(
        id=seen.id, status=list(TxStatus)[seen.status], finished=seen.finished,
        revision=seen.revision, pipeline=str(seen.pipeline), owner=str(seen.owner),
        external_id=str(seen.external_id), data=json.loads(str(seen.data) or "null"),
        progress=json.loads(str(seen.progress) or "null"), error=str(seen.error),
        awaited=str(seen.awaited),
        switches={str(switch.name): json.loads(str(switch.text))
                  for switch in seen.switches[:seen.switch_count]},
        created=date_of(seen.created_ms), updated=date_of(seen.updated_ms),
        wakes=date_of(seen.wakes_ms) if seen.wakes_ms else None,
        ended=date_of(seen.ended_ms) if seen.finished else None,
        retry_of=seen.retry_of or None, retried_as=seen.retried_as or None)


def details_of(seen: CDetails) -> TxDetails:
    return TxDetails(
        transaction=transaction_of(seen.transaction.contents), key=str(seen.key),
        group=str(seen.group), priority=seen.priority, parent=seen.parent or None,
        held_by=HOLDS[seen.held_by] if seen.held_by < len(HOLDS) else None,
        compensating=seen.compensating, compensated=seen.compensated, step=seen.step or None,
        step_type=str(seen.step_type), step_pipeline=str(seen.step_pipeline),
        attempt=seen.attempt or None)


def history_of(seen: CHistory) -> TxHistory:
    attempts = [
        TxAttempt(pipeline=str(one.pipeline), step=one.step, type=str(one.type),
                  compensation=one.compensation, attempt=one.attempt, outcome=str(one.outcome),
                  error=str(one.error), started=date_of(one.started_ms),
                  ended=date_of(one.ended_ms), times=one.times)
        for one in seen.attempts[:seen.attempt_count]]
    return TxHistory(json.loads(str(seen.input) or "null"), seen.dropped, attempts)
