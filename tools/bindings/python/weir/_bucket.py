import enum
from collections.abc import Iterable
from ctypes import Structure, byref, c_bool, c_int32, c_int64, c_size_t, c_void_p
from dataclasses import dataclass
from typing import NamedTuple, cast

from ._decision import Decision
from ._native import (MOST, Text, array, bind, bind_checked, bind_timed, clamped, millis,
                      open_handle, seconds_of, text, texts)


class CCharge(Structure):
    _fields_ = [("buckets", c_void_p), ("entity", Text), ("tokens", c_int64)]


class CNotification(Structure):
    _fields_ = [("entity", Text), ("transaction_id", Text), ("type", c_int32), ("status", c_int32),
                ("bank", c_int32)]


class CLimit(Structure):
    _fields_ = [("capacity", c_int64), ("refill", c_int64), ("period_ms", c_int64),
                ("smooth", c_bool)]


class CBalance(Structure):
    _fields_ = [("tokens", c_int64), ("full_after_ms", c_int64), ("limit", CLimit),
                ("severity", c_int32)]


_open = bind_checked("buckets_open", c_void_p, Text, c_void_p)
_close = bind("buckets_close", None, c_void_p)
_take = bind_timed("bucket_take", Decision, c_void_p, Text, c_int64, c_int64)
_give = bind_timed("bucket_give", Decision, c_void_p, Text, c_int64, c_int64)
_take_each = bind_timed("bucket_take_each", c_size_t, c_void_p, c_void_p, c_size_t, c_int64,
                        c_int64, c_void_p)
_take_all = bind_timed("bucket_take_all", Decision, c_void_p, c_size_t, c_int64)
_notify = bind_timed("bucket_notify", Decision, c_void_p, c_void_p, c_int64)
_set_limit = bind_timed("bucket_set_limit", Decision, c_void_p, Text, c_void_p, c_int64)
_peek = bind("bucket_peek", c_bool, c_void_p, Text, c_void_p)


class Severity(enum.Enum):
    HEALTHY = 1
    MEDIUM = 2
    HIGH = 3
    CRITICAL = 4


class NotificationType(enum.Enum):
    PIX_KEY_VALIDATION = 1
    TRANSACTION = 2


class Bank(enum.Enum):
    NONE = 0
    GENIAL = 125
    STONE = 197
    BS2 = 218


@dataclass(frozen=True)
class Limit:
    capacity: int
    refill: int  # tokens a period
    period: float
    smooth: bool = False


@dataclass(frozen=True)
class Balance:
    tokens: int
    severity: Severity
    limit: Limit
    full_after: float  # math.inf if nothing refills it


class Buckets:
    """One policy's buckets. A call returns once its change is accepted; see Plane.sync().

    `timeout` is how long a call waits for room if the lanes or the bucket table are full. A call
    never waits for tokens.
    """

    def __init__(self, plane: c_void_p, policy: str) -> None:
        self._handle = open_handle(_open, _close, plane, text(policy))
        self.policy = policy

    def take(self, entity: str, tokens: int = 1, *, timeout: float = 0) -> Decision:
        # The helper functions are written out here, because calling them would slow each take.
        try:
            name = str.encode(entity, "utf-8", "surrogatepass")
        except TypeError:
            raise TypeError(f"the entity is {entity!r:.80}, and must be text") from None
        if type(tokens) is not int or not 0 <= tokens <= MOST:
            tokens = clamped(tokens)
        decision: Decision = _take[timeout > 0](self._handle, Text(name, len(name)), tokens,
                                                millis(timeout) if timeout else 0)
        return decision

    def take_each(self, entities: Iterable[str], tokens: int = 1, *,
                  timeout: float = 0) -> list[Decision]:
        """Takes `tokens` from each entity's bucket in turn, and returns a decision for each."""
        names = texts(entities)
        decisions = (Decision * len(names))()
        _take_each[timeout > 0](self._handle, names, len(names), clamped(tokens), millis(timeout),
                                decisions)
        return decisions[:]

    def give(self, entity: str, tokens: int, *, timeout: float = 0) -> Decision:
        """Credits tokens, up to the capacity."""
        return cast(Decision, _give[timeout > 0](self._handle, text(entity), clamped(tokens),
                                                 millis(timeout)))

    def notify(self, entity: str, type: NotificationType, *, valid: bool, bank: Bank = Bank.NONE,
               transaction_id: str = "", timeout: float = 0) -> Decision:
        """Reports a key look-up or a payment in Pix, Brazil's instant payment system.

        It has already happened, so it is never denied for lack of tokens. The policy says how many
        tokens it costs or earns.
        """
        notification = CNotification(text(entity), text(transaction_id), type.value,
                                     1 if valid else 2, bank.value)
        return cast(Decision,
                    _notify[timeout > 0](self._handle, byref(notification), millis(timeout)))

    def set_limit(self, entity: str, limit: Limit | None, *, timeout: float = 0) -> Decision:
        """Gives the entity a limit of its own, or with None returns it to the policy's."""
        own = limit and byref(CLimit(clamped(limit.capacity), clamped(limit.refill),
                                     millis(limit.period), limit.smooth))
        return cast(Decision,
                    _set_limit[timeout > 0](self._handle, text(entity), own, millis(timeout)))

    def peek(self, entity: str) -> Balance | None:
        """Reads the entity's balance, and changes nothing.

        Returns None if the entity is invalid or the plane is unavailable.
        """
        seen = CBalance()
        if not _peek(self._handle, text(entity), byref(seen)):
            return None
        limit = seen.limit
        return Balance(seen.tokens, Severity(seen.severity),
                       Limit(limit.capacity, limit.refill, limit.period_ms / 1000, limit.smooth),
                       seconds_of(seen.full_after_ms))


class Charge(NamedTuple):
    buckets: Buckets
    entity: str
    tokens: int = 1


def take_all(charges: Iterable[Charge], *, timeout: float = 0) -> Decision:
    """Takes from up to 8 buckets of one plane at once. If one has too few, takes from none."""
    kept = list(charges)  # so that their handles outlast the call
    given = array(CCharge, (CCharge(buckets._handle, text(entity), clamped(tokens))
                            for buckets, entity, tokens in kept))
    return cast(Decision, _take_all[timeout > 0](given, len(given), millis(timeout)))
