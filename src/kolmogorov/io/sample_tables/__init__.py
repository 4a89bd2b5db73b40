"""Samples from a table, as people and other simulators save it."""

from collections.abc import Iterable, Iterator, Mapping

from kolmogorov._util.aliases import FilePath
from kolmogorov._util.arguments import number
from kolmogorov.errors import InputError, quote
from kolmogorov.io.sample_tables.files import Source, from_file, table_files
from kolmogorov.io.sample_tables.layout import Layout
from kolmogorov.io.sample_tables.roles import Request
from kolmogorov.io.sample_tables.sheet import Sheet
from kolmogorov.io.sample_tables.stacking import Table, stacked
from kolmogorov.models.base import Model, require_model
from kolmogorov.results.samples import Samples


def read_samples(
    path: FilePath | Iterable[FilePath],
    *,
    model: Model | None = None,
    time: float | None = None,
    variable: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Samples:
    """Read the runs of your own simulator from text tables, such as CSV files.

    The header tells the layout.

    | Header | Layout |
    |---|---|
    | `run,time,S,I` | a row for each run and time |
    | `time,run1,run2,...` or `time,I_1,I_2,...` | a column for each run |
    | `run,5,10,25` or `,5,10,25` | a row for each run, a column for each time |
    | `S,I` | a row for each run, at one time |
    | `I,count` | a histogram; with `time`, one for each time |

    Parameters
    ----------
    path
        A file, which may be packed with gzip; a folder; a pattern such as `"runs/*.csv"`; or a list of these.
        Each file adds its runs, and all must have the same times.
    model
        The model whose variables the columns hold. It settles a layout that could be read two ways.
    time
        The time of a table that has no time column.
    variable
        The variable of a table whose columns are runs or times. A model of one variable needs none.
    columns
        What the table's headers stand for: `"time"`, `"run"`, `"count"` or a variable, as in
        `{"day": "time", "infected": "I"}`. If it names a variable, no other variables are read.

    Returns
    -------
    Samples
        The runs, ready for `validate`. `.passed_over` names the columns that were not read.

    Examples
    --------
    >>> import pathlib
    >>> import kolmogorov as kg
    >>> _ = pathlib.Path("runs.csv").write_text("run,time,I\\n1,5,3\\n2,5,0\\n3,5,9\\n")
    >>> print(kg.read_samples("runs.csv").mean("I"))
    [4.]
    >>> _ = pathlib.Path("field.csv").write_text("day,infected,remarks\\n5,3,ok\\n5,8,wet\\n")
    >>> kg.read_samples("field.csv", columns={"day": "time", "infected": "I"}).passed_over
    ('remarks',)
    """
    request = checked_request(model, time, variable, columns)
    files = table_files(path)
    return read_sources(map(from_file, files), request, several=len(files) > 1)


def checked_request(
    model: Model | None, time: float | None, variable: str | None, columns: Mapping[str, str] | None
) -> Request:
    """Return the options of `read_samples`, or raise an error that names a bad one."""
    if variable is not None and not isinstance(variable, str):
        raise InputError(f"variable is {quote(variable)}. Give its name, such as 'I'.")
    if columns is None:
        columns = {}
    if not isinstance(columns, Mapping) or not all(
        isinstance(header, str) and isinstance(meaning, str) and meaning
        for header, meaning in columns.items()
    ):
        raise InputError(
            f"columns is {quote(columns)}. Give what each header stands for, as text: "
            "{'day': 'time', 'infected': 'I'}."
        )
    return Request(
        model=None if model is None else require_model(model),
        time=None if time is None else number(time, "time"),
        variable=variable,
        columns=columns,
    )


def read_sources(sources: Iterable[Source], request: Request, *, several: bool) -> Samples:
    """Return the runs of one text or of `several`, which are read one at a time."""

    def tables() -> Iterator[Table]:
        for source in sources:
            sheet = Sheet(source.name, source.text, request.is_heading)
            for part in sheet.parts():
                yield Layout(part, request, one_of_many=several or sheet.is_joined).table()

    return stacked(tables())
