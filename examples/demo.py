"""The automatic forecast, a partially cointegrated pair and a batch fit. `make demo` runs this."""

from pathlib import Path

import numpy as np

import jcoint as jc

FOLDER = Path("build/demo")


def heading(text: str) -> None:
    print(f"\n{text}\n{'=' * len(text)}\n", flush=True)


def forecast_payroll() -> None:
    heading("1. The automatic forecast of the TyEL payroll, made at the end of 2017")
    tyel = jc.datasets.load("tyel")
    posterior = jc.Auto().sample(tyel[:"2017-12"])
    forecast = posterior.forecast(12)
    lower, upper = forecast.interval(0.9)
    table = forecast.mean[["payroll"]].set_axis(["forecast"], axis=1)
    table = table.assign(lower=lower["payroll"], upper=upper["payroll"], actual=tyel["payroll"])
    print(f"{posterior}\n\nMillions of euros, with 90% intervals:\n{(table / 1e6).round(1)}")
    forecast.plot().savefig(FOLDER / "tyel.png", dpi=130)
    print(f"\nThe fan chart is in {FOLDER / 'tyel.png'}")


def fit_pair() -> None:
    heading("2. A partially cointegrated pair: Brent against WTI")
    fit = jc.PCI("Brent").fit(jc.datasets.load("crude"))
    print(fit)
    fit.plot().savefig(FOLDER / "crude.png", dpi=130)
    print(f"\nIts two parts are drawn in {FOLDER / 'crude.png'}")


def fit_batch() -> None:
    heading("3. A batch: a VECM of the DAX and the SMI in every window of 250 days")
    prices = np.log(jc.datasets.load("eu_stocks")[["DAX", "SMI"]])
    windows = {day: prices.loc[day - 249 : day] for day in prices.index[249:]}
    print(jc.VECM(lags=2, rank=1).fit_batch(windows))


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    forecast_payroll()
    fit_pair()
    fit_batch()
