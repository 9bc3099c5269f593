"""A screen of a stock index, a hedge search and a test, beside statsmodels' single fits."""

import warnings

import numpy as np

import jcoint as jc
from benchmarks.measure import (
    conclude,
    market_data,
    pci_peer_seconds,
    peak_gib,
    random_pairs,
    seconds,
)

ROWS, SAMPLE, CHECKED = 1000, 25, 10_000


def main() -> None:
    warnings.simplefilter("ignore")
    prices = market_data("sp500.csv")[:ROWS]
    first = seconds(lambda: jc.screen(prices))
    warm, gib = seconds(lambda: jc.screen(prices)), peak_gib()
    rows, theirs = jc.screen(prices), pci_peer_seconds(random_pairs(SAMPLE))
    ratio = theirs * len(rows) / first
    print(f"statsmodels  {theirs * 1e3:.0f} ms a pair, on {SAMPLE} of them")
    print(f"screen       {len(rows):,} pairs in {first:.1f} s: {ratio:,.0f}× (at least 5,000×)")
    print(f"             warm, {warm:.1f} s: {theirs * len(rows) / warm:,.0f}×; {gib:.2f} GiB")

    some = rows.sample(CHECKED, random_state=0)
    panel = np.stack([prices[some[side]].to_numpy().T for side in ("target", "factor")], axis=2)
    close = np.mean(np.abs(jc.PCI().fit_batch(panel).loglik - some["loglik"]) < 0.01)
    print(f"             {close:.2%} of {CHECKED:,} are within 0.01 of their own fit (99.9%)")

    sectors, shell = market_data("sector_etfs.csv"), jc.PCI().fit(market_data("shell.csv"))
    hedge = seconds(lambda: jc.hedge(sectors, "SPY", search="full"), repeats=3) / theirs
    test = seconds(shell.test, repeats=3) / theirs
    print(f"full hedge   {hedge:.1f} statsmodels fits (at most 50)")
    print(f"Shell test   {test:.1f} statsmodels fits (at most 10)")
    conclude(ratio >= 5000, gib <= 4, close >= 0.999, hedge <= 50, test <= 10)


if __name__ == "__main__":
    main()
