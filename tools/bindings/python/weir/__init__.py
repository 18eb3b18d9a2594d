"""Token buckets, quotas, metering, mailboxes and transactions, shared by one host's processes.

    web = weir.attach().buckets("web")
    if not web.take(address):
        ...

A plane is one instance of Weir: a daemon, its shared memory and its store on disk. A change is
*accepted* once it is in a *lane*, a buffer in shared memory, where it survives
the death of any process. It is *published* once it is on disk, where it survives a power loss too.

Each call has the contract of the C++ call of the same name. Durations are in seconds, and dates
have a time zone. A Plane, and the Buckets, Quotas, Meters, Mail and Transactions that it gives, are
safe to share between threads and across fork(). A call that may wait releases the GIL.
"""

from ._bucket import Balance, Bank, Buckets, Charge, Limit, NotificationType, Severity, take_all
from ._decision import Decision, Outcome
from ._errors import BadInput, Damaged, Error, InDoubt, Lost, NotFound, Unavailable
from ._feed import Change, Feed
from ._mail import Ack, Bundle, BundledEvent, Mail, MailEvent, Saved, SaveOutcome, Saving
from ._meter import Meters, Phase, TraceId
from ._plane import Plane, attach, version
from ._quota import Caller, Counter, Period, QuotaCall, Quotas, QuotaStanding, Verb
from ._tx import Applied, Start, Started, Starting, Transactions
from ._tx_records import Transaction, TxAttempt, TxChanged, TxDetails, TxFilter, TxHistory, TxStatus
from ._worker import Child, Step, StepResult, Worker

__all__ = [
    "attach", "version", "Plane", "Decision", "Outcome", "Change", "Feed",
    "BadInput", "Damaged", "Error", "InDoubt", "Lost", "NotFound", "Unavailable",
    "Balance", "Bank", "Buckets", "Charge", "Limit", "NotificationType", "Severity", "take_all",
    "Caller", "Counter", "Period", "QuotaCall", "Quotas", "QuotaStanding", "Verb",
    "Meters", "Phase", "TraceId",
    "Ack", "Bundle", "BundledEvent", "Mail", "MailEvent", "Saved", "SaveOutcome", "Saving",
    "Applied", "Start", "Started", "Starting", "Transaction", "Transactions", "TxStatus",
    "TxAttempt", "TxChanged", "TxDetails", "TxFilter", "TxHistory",
    "Child", "Step", "StepResult", "Worker",
]
