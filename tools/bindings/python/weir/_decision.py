import ctypes
import enum
from ctypes import c_bool, c_char_p, c_int32, c_int64, c_void_p

from ._native import bind, seconds_of

_reason = bind("reason", c_char_p, c_void_p)


class Outcome(enum.Enum):
    ALLOWED = 0
    OVER_LIMIT = 1
    INVALID = 2
    LANE_FULL = 3
    TABLE_FULL = 4
    NO_LANE = 5
    NO_PLANE = 6
    FETCHING = 7
    OVER_QUOTA = 32
    INVALID_USAGE = 33
    WRONG_TOKEN = 34
    UNKNOWN_APPLICATION = 35
    UNKNOWN_METRIC = 36
    WRONG_KEY = 37
    NEEDS_REFERRER = 38
    SUSPENDED = 39
    SERVICE_SUSPENDED = 40
    UNREACHABLE = 41
    INVALID_EVENT = 64
    OTHER = -1  # an outcome that a later release of the library has added

    @classmethod
    def _missing_(cls, value: object) -> "Outcome":
        return cls.OTHER


class Decision(ctypes.Structure):
    """The answer to a bucket, quota or meter call, or to a post.

    Exactly one of `allowed`, `denied` and `unavailable` is true. In an `if`, the decision itself is
    true only when the call was allowed.
    """

    # This is the library's own struct, because making a second object would slow each call.
    _fields_ = [("tokens", c_int64), ("_retry_after_ms", c_int64), ("_outcome", c_int32),
                ("allowed", c_bool), ("denied", c_bool), ("unavailable", c_bool)]
    tokens: int  # a bucket's balance after the call
    allowed: bool
    denied: bool
    unavailable: bool

    @property
    def outcome(self) -> Outcome:
        return Outcome(self._outcome)

    @property
    def retry_after(self) -> float:
        """After a denial, the seconds until the same call can pass; math.inf if no wait helps."""
        return seconds_of(self._retry_after_ms)

    @property
    def reason(self) -> str:
        """The outcome in words, with what to do about it."""
        return bytes.decode(_reason(ctypes.byref(self)))

    def __bool__(self) -> bool:
        return self.allowed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and repr(self) == repr(other)

    def __repr__(self) -> str:
        return (f"Decision({self.outcome.name}, tokens={self.tokens}, "
                f"retry_after={self.retry_after})")
