"""Transformations of the data that can be undone, on forecasts too.

>>> import jcoint as jc
>>> tyel = jc.datasets.load("tyel")
>>> prepared = jc.prepare.fit([jc.prepare.HoltWinters(), jc.prepare.Log()], tyel)
>>> forecast = jc.VECM(2, 0).fit(prepared.apply(tyel)).forecast(12)
>>> bool(prepared.undo(forecast).mean["payroll"].min() > 3e8)
True
"""

from jcoint.prepare.deflate import Deflate
from jcoint.prepare.holt_winters import HoltWinters
from jcoint.prepare.interpolate import Interpolate
from jcoint.prepare.scales import Log, ScaleByMean
from jcoint.prepare.splits import AdjustSplits
from jcoint.prepare.steps import Prepared, fit

__all__ = [
    "AdjustSplits",
    "Deflate",
    "HoltWinters",
    "Interpolate",
    "Log",
    "Prepared",
    "ScaleByMean",
    "fit",
]
