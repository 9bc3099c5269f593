"""The command for the bundled data."""

from typing import Annotated

from typer import Argument

from jcoint import datasets as bundled
from jcoint.cli.options import Json, Out
from jcoint.cli.output import check_destinations, csv_of, finish
from jcoint.errors import InputError


def datasets(
    name: Annotated[str | None, Argument(help="One data set, to print or write as CSV.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """List the bundled data sets, or give one to try the other commands on.

    Example: jcoint datasets tyel --out tyel.csv
    """
    check_destinations(None, out=out)
    if name is None:
        if out is not None:
            raise InputError(
                "Name the data set to write, as in: jcoint datasets tyel --out tyel.csv"
            )
        entries = [{"name": name, "credit": bundled.credit(name)} for name in bundled.names()]
        text = "\n".join("{name:14}{credit}".format(**entry) for entry in entries)
        finish(text, {"datasets": entries}, as_json)
        return
    table, credit = bundled.load(name).reset_index(), bundled.credit(name)
    text = credit if out else table.to_csv(index=False, lineterminator="\n").rstrip()
    finish(text, {"name": name, "credit": credit, "data": table}, as_json, (out, csv_of(table)))
