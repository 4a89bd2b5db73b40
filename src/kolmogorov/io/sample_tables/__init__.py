"""Samples from a table, as people and other simulators save it."""

from kolmogorov._util.aliases import FilePath
from kolmogorov._util.arguments import number
from kolmogorov.errors import InputError, quote
from kolmogorov.io.sample_tables.layout import ColumnRoles, is_heading
from kolmogorov.io.sample_tables.sheet import Sheet
from kolmogorov.models.base import Model, require_model
from kolmogorov.results.samples import Samples


def read_samples(
    path: FilePath, *, model: Model | None = None, time: float | None = None, variable: str | None = None
) -> Samples:
    """Read the runs of your own simulator from a text table, such as a CSV file.

    The header tells the layout.

    | Header | Layout |
    |---|---|
    | `run,time,S,I` | a row for each run and time |
    | `time,run1,run2,...` or `time,I_1,I_2,...` | a column for each run |
    | `run,5,10,25` | a row for each run, a column for each time |
    | `S,I` | a row for each run, at one time |
    | `I,count` | a histogram; with `time`, one for each time |

    Parameters
    ----------
    path
        The file.
    model
        The model whose variables the columns hold. It settles a layout that could be read two ways.
    time
        The time of a table that has no time column.
    variable
        The variable of a table whose columns are runs or times. A model of one variable needs none.

    Returns
    -------
    Samples
        The runs, ready for `validate`.

    Examples
    --------
    >>> import pathlib
    >>> import kolmogorov as kg
    >>> _ = pathlib.Path("runs.csv").write_text("run,time,I\\n1,5,3\\n2,5,0\\n3,5,9\\n")
    >>> print(kg.read_samples("runs.csv").mean("I"))
    [4.]
    """
    if variable is not None and not isinstance(variable, str):
        raise InputError(f"variable is {quote(variable)}. Give its name, such as 'I'.")
    variables = () if model is None else require_model(model).variables
    time = None if time is None else number(time, "time")
    sheet = Sheet(path, lambda name: is_heading(name, variables))
    return ColumnRoles(sheet, model, time, variable).samples()
