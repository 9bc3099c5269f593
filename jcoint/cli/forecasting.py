"""The command that forecasts a file's series, together or group by group."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jcoint.cli.commands import ForecastCommand
from jcoint.cli.groups import Plan, forecast_groups
from jcoint.cli.inputs import cells_of, inputs_of, one_table, proposal_for, scenario_of
from jcoint.cli.options import Source
from jcoint.cli.outcome import outcome_of
from jcoint.cli.output import check_destinations, csv_of, finish, plot_of
from jcoint.data.files.long import RepeatedDate
from jcoint.errors import InputError, require_count, require_probability, require_room
from jcoint.models.engine import engine_of
from jcoint.models.posterior import Posterior
from jcoint.models.sampling import Sampling, inference_of, posterior_of
from jcoint.report.briefing import Briefing, Request, brief

_CHAINS = 4


def forecast(asked: ForecastCommand) -> None:
    require_count("--steps", asked.steps, 1)
    require_count("--seed", asked.seed, 0)
    require_count("--draws", asked.draws, 4)
    require_probability("--level", asked.level, example=0.9)
    if asked.growth is not None:
        require_count("--growth", asked.growth, 1)
    scenario_files = [Path(text) for text in asked.given or () if os.path.isfile(text)]
    written = {"out": asked.out, "plot": asked.plot, "report": asked.report, "save": asked.save}
    for file in (asked.source.file, *scenario_files):
        check_destinations(file, **written)
    scenario = scenario_of(asked.given or (), asked.steps)

    sampling = Sampling(asked.draws, _CHAINS, asked.seed)

    def planned(frame: pd.DataFrame) -> Plan:
        inputs = inputs_of(frame, asked.exog)
        inputs.require_future(asked.steps, scenario or ())
        require_room(asked.steps, inputs.data.shape[1], _CHAINS * asked.draws)
        model, reasons, logged = proposal_for(inputs.data, asked.choice, asked.log)
        data = inputs.data.apply(np.log) if logged else inputs.data
        request = Request(asked.steps, asked.level, scenario, inputs.exog, asked.growth)

        def briefed(posterior: Posterior) -> Briefing:
            return brief(posterior, getattr(posterior, "reasons", reasons), request, logged=logged)

        return Plan(inference_of(engine_of(model), data, inputs.exog), briefed)

    if asked.by is None:
        inference, briefed = planned(_whole(asked.source, asked.exog))
        outcome = outcome_of(briefed(posterior_of(inference, sampling)))
    else:
        outcome = forecast_groups(cells_of(asked.source, asked.exog), asked.by, planned, sampling)
    finish(
        outcome.text,
        outcome.facts,
        asked.as_json,
        (asked.out, csv_of(outcome.facts["forecast"])),
        (asked.plot, plot_of(outcome.plot)),
        (asked.save, outcome.save),
        (asked.report, partial(outcome.report, asked.source.file.stem)),
    )


def _whole(source: Source, exog: str | None) -> pd.DataFrame:
    try:
        return one_table(source, exog)
    except RepeatedDate as error:
        raise InputError(
            f"{error} If the file holds groups, name their column with --by."
        ) from None
