from ._ledger.decision import CheckResult as CheckResult
from ._run.results import RunResult as RunResult
from ._run.runner import run as run
from ._run.session import Session as Session
from .errors import BudgetExhaustedError as BudgetExhaustedError
from .errors import DataNotArrivedError as DataNotArrivedError
from .errors import JobFileError as JobFileError
from .errors import LedgerError as LedgerError
