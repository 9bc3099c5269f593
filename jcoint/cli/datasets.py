"""The command for the bundled data."""

from jcoint import datasets as bundled
from jcoint.cli.commands import DatasetsCommand
from jcoint.cli.output import check_destinations, csv_of, finish
from jcoint.errors import InputError


def datasets(asked: DatasetsCommand) -> None:
    check_destinations(None, out=asked.out)
    if asked.name is None:
        if asked.out is not None:
            raise InputError(
                "Name the data set to write, as in: jcoint datasets tyel --out tyel.csv"
            )
        entries = [{"name": name, "credit": bundled.credit(name)} for name in bundled.names()]
        text = "\n".join("{name:14}{credit}".format(**entry) for entry in entries)
        finish(text, {"datasets": entries}, asked.as_json)
        return
    table, credit = bundled.load(asked.name).reset_index(), bundled.credit(asked.name)
    text = credit if asked.out else table.to_csv(index=False, lineterminator="\n").rstrip()
    finish(
        text,
        {"name": asked.name, "credit": credit, "data": table},
        asked.as_json,
        (asked.out, csv_of(table)),
    )
