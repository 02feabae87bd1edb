"""Find all that a file leaves open, by reading on under a trial answer to each doubt."""

from collections.abc import Callable

from stowatt.base.errors import InputError
from stowatt.readers.options import AmbiguityError, ReadOptions
from stowatt.readers.reading import Reading
from stowatt.readers.saved_options import overruled

_TRIALS = {
    "timezone": "UTC",
    "day": "2024-01-15",
    "decimal": "point",
    "values": "interval",
    "minutes": "60",
}
# A wrong trial answer can cause the other doubts, such as times that seem to be given twice.
_INDEPENDENT = {*_TRIALS, "sheet", "encoding", "meter", "column", "unit", "dates", "missing"}


def read_or_list_doubts(read: Callable[[ReadOptions], Reading], options: ReadOptions) -> Reading:
    """What is read under a trial answer is never given out."""
    doubts: list[AmbiguityError] = []
    while True:
        try:
            reading = read(options)
        except AmbiguityError as error:
            is_new = all(error.option != earlier.option for earlier in doubts)
            if doubts and not (is_new and error.option in _INDEPENDENT):
                break
            # Its traceback would keep the whole table in memory.
            doubts.append(error.with_traceback(None))
            if not (answer := error.trial or _TRIALS.get(error.option)):
                break
            try:
                options = overruled(options, ReadOptions.model_validate({error.option: answer}))
            except ValueError:
                break
        except InputError:
            if not doubts:
                raise
            break
        else:
            if not doubts:
                return reading
            break
    first, *others = doubts
    raise type(first)(
        first.doubt,
        first.option,
        first.example,
        line=first.line,
        answer=first.answer,
        others=others,
    )
