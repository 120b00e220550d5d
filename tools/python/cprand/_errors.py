class Error(Exception):
    """Any failure that cprand reports."""


class UsageError(Error, ValueError):
    """The call itself is wrong."""


class InputError(Error, ValueError):
    """The data cannot be used: its size, its format, an infinity."""


class CorruptError(Error):
    """A file is damaged or cut short."""


class FileError(Error, OSError):
    """The system refused a read or a write."""


class BudgetError(Error, MemoryError):
    """`memory`, or the machine, has too little."""


class ExistsError(Error, FileExistsError):
    """An output is in the way, or another process is writing it."""


class FitWarning(UserWarning):
    """The work went on, but its result needs a look."""


# By cpr_status.
ERRORS: dict[int, type[Error]] = {
    1: UsageError,
    2: InputError,
    3: CorruptError,
    4: FileError,
    5: BudgetError,
    6: ExistsError,
}
