"""The results of `evaluate classes`: tables, text for the terminal, and one page that needs no network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sonoquake.learning.evaluation import Evaluation, Split
from sonoquake.learning.evaluation_scores import Scores, Share
from sonoquake.review.reports import image, page, table, tag
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.records import UNKNOWN
from sonoquake_schemas.tables import write_table

PAGE = "classes.html"
_COLUMNS = {
    "summary.csv": (
        "events accuracy accuracy_low accuracy_high macro_f1 macro_f1_low macro_f1_high unknown calibration_error"
    ),
    "classes.csv": "class events precision precision_low precision_high recall recall_low recall_high f1",
    "confusion.csv": "class verdict events",
    "learning.csv": "events_per_class draws macro_f1 macro_f1_lowest macro_f1_highest",
    "reliability.csv": "probability events right right_low right_high",
    "verdicts.csv": "event_id class verdict probability",
}
FILES = (*_COLUMNS, PAGE)

Cells = list[list[str]]


def write_report(folder: Path, title: str, split: Split, evaluations: Sequence[Evaluation]) -> None:
    for name, columns in _COLUMNS.items():
        rows = [(each.method, *row) for each in evaluations for row in _rows(each)[name]]
        rounded = ([round(cell, 4) if isinstance(cell, float) else cell for cell in row] for row in rows)
        write_table(folder / name, ["method", *columns.split()], rounded)
    write_atomic(folder / PAGE, page(f"Classifiers on {title}", _parts(split, evaluations)))


def report_text(split: Split, evaluations: Sequence[Evaluation]) -> str:
    parts = [_split_text(split), _aligned(_summary(evaluations))]
    for each in evaluations:
        parts += [f"{each.method}\n{_aligned(_by_class(each.scores))}", _aligned(_confusion(each.scores)), *each.notes]
    return "\n\n".join(parts)


def _rows(evaluation: Evaluation) -> dict[str, Iterable[Sequence[Any]]]:
    def three(share: Share) -> tuple[float | None, ...]:
        return (share.value, *share.interval) if share.total else (None, None, None)

    s = evaluation.scores
    overall = (s.macro_f1, *s.macro_f1_interval, int(s.confusion[:, -1].sum()), s.calibration_error)
    verdicts = (*s.classes, UNKNOWN)
    return {
        "summary.csv": [(s.accuracy.total, *three(s.accuracy), *overall)],
        "classes.csv": (
            (label, s.recall(n).total, *three(s.precision(n)), *three(s.recall(n)), s.f1(n))
            for n, label in enumerate(s.classes)
        ),
        "confusion.csv": ((verdicts[i], verdicts[j], int(count)) for (i, j), count in np.ndenumerate(s.confusion)),
        "learning.csv": (
            (p.size, len(p.macro_f1), float(np.mean(p.macro_f1)), min(p.macro_f1), max(p.macro_f1))
            for p in evaluation.curve
        ),
        "reliability.csv": ((stated, share.total, *three(share)) for stated, share in s.reliability),
        "verdicts.csv": ((e, label, s.verdicts[e].label, s.verdicts[e].probability) for e, label in s.truth.items()),
    }


def _split_text(split: Split) -> str:
    training, test = (len({example.event_id for example in part}) for part in (split.training, split.test))
    return f"Trained on {training} events and scored on {test}. Brackets hold 95% intervals; unknown counts as wrong."


def _number(value: float | None, interval: tuple[float, float] | None = None) -> str:
    return "-" if value is None else f"{value:.2f}" + (" ({:.2f} to {:.2f})".format(*interval) if interval else "")


def _share(share: Share) -> str:
    return _number(share.value, share.interval)


def _summary(evaluations: Sequence[Evaluation]) -> Cells:
    cells = [["Method", "Macro-F1", "Accuracy", "Calibration error"]]
    for each in evaluations:
        s = each.scores
        f1 = _number(s.macro_f1, s.macro_f1_interval)
        cells.append([each.method, f1, _share(s.accuracy), _number(s.calibration_error)])
    return cells


def _by_class(s: Scores) -> Cells:
    return [["Class", "Events", "Precision", "Recall", "F1"]] + [
        [label, str(s.recall(n).total), _share(s.precision(n)), _share(s.recall(n)), _number(s.f1(n))]
        for n, label in enumerate(s.classes)
    ]


def _confusion(s: Scores) -> Cells:
    rows = zip(s.classes, s.confusion, strict=True)
    return [["Class \\ verdict", *s.classes, UNKNOWN], *([label, *map(str, counts)] for label, counts in rows)]


def _aligned(cells: Cells) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=True))])
        for row in cells
    )


def _shaded(scores: Scores) -> str:
    """The confusion matrix, each cell as dark as its share of the row."""
    heads, *rows = _confusion(scores)
    shares = scores.confusion / np.maximum(scores.confusion.sum(axis=1, keepdims=True), 1)
    lines = ["".join(tag("th", head) for head in heads)]
    for i, (label, *counts) in enumerate(rows):
        colours = (f"rgba({'31,119,180' if i == j else '214,96,39'},{0.6 * s:.2f})" for j, s in enumerate(shares[i]))
        cells = (f'<td style="background:{colour}">{count}</td>' for colour, count in zip(colours, counts, strict=True))
        lines.append(tag("td", label) + "".join(cells))
    return "<table><tr>" + "</tr><tr>".join(lines) + "</tr></table>"


def _parts(split: Split, evaluations: Sequence[Evaluation]) -> Iterator[str]:
    yield tag("p", _split_text(split))
    heads, *rows = _summary(evaluations)
    yield table(heads, rows)
    yield tag("p", "The learning curve has the mean and range of random draws. Below the diagonal is overconfident.")
    yield image(_plots(evaluations), "The learning curve and the reliability plot")
    for each in evaluations:
        heads, *rows = _by_class(each.scores)
        yield from (tag("h2", each.method), table(heads, rows), tag("h3", "Confusion matrix"), _shaded(each.scores))
        yield from (tag("p", note) for note in each.notes)


def _plots(evaluations: Sequence[Evaluation]) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    learning, reliability = figure.subplots(1, 2, width_ratios=(3, 2))
    reliability.plot([0, 1], [0, 1], color="0.6", linestyle=":")
    for number, each in enumerate(evaluations):
        colour, sizes, values = f"C{number}", [p.size for p in each.curve], [p.macro_f1 for p in each.curve]
        learning.plot(sizes, [np.mean(own) for own in values], "o-", color=colour, label=each.method)
        learning.fill_between(sizes, list(map(min, values)), list(map(max, values)), color=colour, alpha=0.15, lw=0)
        bins = each.scores.reliability
        stated = [probability for probability, _ in bins]
        reliability.plot(stated, [share.count / share.total for _, share in bins], "o-", color=colour)
        reliability.vlines(stated, *np.reshape([share.interval for _, share in bins], (-1, 2)).T, colour, alpha=0.4)
    ticks = sorted({point.size for each in evaluations for point in each.curve})
    learning.set(title="Learning curve", xlabel="Training events a class, at most", ylabel="Macro-F1", xscale="log")
    learning.set(ylim=(0, 1.02), xticks=ticks, xticklabels=list(map(str, ticks)))
    learning.xaxis.set_minor_locator(NullLocator())
    learning.legend(loc="lower right")
    reliability.set(title="Reliability", xlabel="Stated probability", ylabel="Share that was right")
    reliability.set(xlim=(0, 1.02), ylim=(0, 1.02))
    for axes in (learning, reliability):
        axes.grid(alpha=0.3)
    return figure
