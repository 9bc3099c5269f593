"""A table of months as data providers would write it. The benchmark of reading uses these too."""

import calendar
import io

import pandas as pd
import xlwt


def as_xls(frame):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(frame), *frame.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def _stata(frame):
    dated = frame.to_timestamp().rename_axis("month").reset_index()
    dated.to_stata(raw := io.BytesIO(), convert_dates={"month": "tm"}, write_index=False)
    return raw.getvalue()


def _jmulti(frame):
    first = f"/* a comment */\n<{frame.index[0].year} M{frame.index[0].month}>\n"
    return first + frame.to_csv(sep=" ", index=False, na_rep="NaN")


def _two_headers(frame):
    header = pd.MultiIndex.from_product([frame.columns, ["QQZ"]], names=["Price", "Ticker"])
    return frame.set_axis(header, axis=1).rename_axis("Date").to_csv()


def _wide(frame):
    labels = {
        "Series Name": frame.columns,
        "Series Code": [f"X.{i}" for i in range(frame.shape[1])],
    }
    wide = frame.T.set_axis(
        [f"{m.year}M{m.month:02} [{m.year}M{m.month:02}]" for m in frame.index], axis=1
    )
    index = pd.MultiIndex.from_frame(pd.DataFrame({"Country": "Norland"} | labels))
    return wide.set_axis(index).to_csv(na_rep="..") + "\nSource: an office\n"


def _flagged(frame):
    cells = frame.map(lambda value: ": " if pd.isna(value) else f"{value} ").astype(object)
    cells.iloc[-1] += "p"
    return cells.T.rename(columns=lambda m: f"{m.year}M{m.month:02} ").to_csv(
        sep="\t", index_label="geo\\time"
    )


def _described(frame):
    header, rows = frame.assign(status="final").to_csv(index_label="Title").split("\n", 1)
    facts = {"Unit": "index", "Release date": "15-02-2021", "Source": "the office"}
    lines = (",".join([fact, *[text] * frame.shape[1], ""]) for fact, text in facts.items())
    return "\n".join([header, *lines, rows])


def _annual(frame):
    return frame.groupby(frame.index.year).mean().fillna(0).round(2)


def _second_table(frame):
    months = frame.set_axis(frame.index.strftime("%Y%m")).to_csv()
    return f"Monthly\n\n{months}\nAnnual\n{_annual(frame).to_csv()}"


def _stacked(frame):
    months = frame.set_axis(frame.index.strftime("%Y %b").str.upper())
    return pd.concat([_annual(frame), months]).to_csv(index_label="period")


def _by_month(frame):
    cells = frame.set_axis([frame.index.year, frame.index.month]).rename_axis(["Year", "m"])
    years = cells.rename_axis(columns="name").stack(future_stack=True).unstack("m")
    years = years.reindex(columns=range(1, 13)).set_axis(calendar.month_abbr[1:], axis=1)
    return years.assign(Annual=1.5).reindex(frame.columns, level="name").to_csv()


LAYOUTS = {
    "xls": lambda frame: as_xls(frame.to_timestamp().rename_axis("month").reset_index()),
    "stata": _stata,
    "jmulti": _jmulti,
    "two headers": _two_headers,
    "wide": _wide,
    "flagged": _flagged,
    "described": _described,
    "second table": _second_table,
    "stacked": _stacked,
    "by month": _by_month,
    "year dot month": lambda f: f.set_axis(f.index.strftime("%Y.%m").astype(float)).to_csv(),
    "epoch": lambda f: f.set_axis(f.index.to_timestamp().as_unit("ms").asi8).to_csv(
        index_label="time"
    ),
    "coded": lambda frame: frame.to_csv(na_rep="-9999"),
}


def written(layout, frame):
    content = LAYOUTS[layout](frame)
    return content if isinstance(content, bytes) else content.encode()
