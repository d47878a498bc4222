"""Turn one run's times into ratios, and draw how they scale."""

from .workloads import (
    LARGE,
    MEDIUM,
    MILLION,
    MULTILEVEL,
    PAIRS,
    SMALL,
    TEN_MILLION,
    VARIATIONS,
    WARDS,
)

COMMAND = "20,000 rows from the command line"
VISITS = {pairs: f"{pairs:,} pairs at five visits" for pairs in (300, 50_000, 500_000)}
CHANGING = {rows: f"{rows:,} rows, tt" for rows in (5_000, 50_000)}


def _rivals(label, work, first, second):
    return label, (work, first), (work, second)


def _sizes(label, large, small, who):
    return label, (large, who), (small, who)


# Each is a label, then the (work, contender) of the numerator and of the denominator.
GROWTH = [
    _sizes("10,000,000 rows over 1,000,000", TEN_MILLION.name, MILLION.name, "arrays"),
    *(
        _sizes(f"1,000,000 rows over 100,000, {kind}", VISITS[500_000], VISITS[50_000], kind)
        for kind in ("grouped", "intervals")
    ),
    *(
        _sizes(f"50,000 rows over 5,000, {label}", CHANGING[50_000], CHANGING[5_000], who)
        for label, who in [("tt", "formula"), ("tt in 10 steps", "steps")]
    ),
]
TIMES = [
    _rivals("20 × 40, arrays: R", SMALL.name, "R", "arrays"),
    _rivals("20 × 40, arrays: survival", SMALL.name, "survival", "arrays"),
    *(
        _rivals(f"{work.name}, formula: {peer}", work.name, peer, "formula")
        for peer, works in [
            ("R", [SMALL, MEDIUM, LARGE, PAIRS]),
            ("survival", [MEDIUM, LARGE, PAIRS]),
        ]
        for work in works
    ),
    *(
        _rivals(f"{work}: R", work, "R", "formula")
        for work in [
            *(variation.name for variation in VARIATIONS),
            f"{MEDIUM.name}, pspline",
            "cluster(id), 100,000 start-stop rows",
            CHANGING[5_000],
        ]
    ),
    _rivals("leukemia, 1,000 replicates: R", "leukemia", "R", "formula"),
    _rivals("the study's loop: R", "study", "R", "arrays"),
    _rivals(f"{VISITS[300]}: glmer", VISITS[300], "glmer", "grouped"),
    *(
        _rivals(f"1,000,000 rows: {label}", MILLION.name, first, second)
        for label, first, second in [
            ("frailty fit over R's bare coxph.fit", "arrays", "R coxph.fit"),
            ("coxph.fit over plain Cox", "R coxph.fit", "plain"),
            ("one thread over two", "arrays", "two threads"),
        ]
    ),
    *(_rivals(f"{w.name}: over R's plain coxph", w.name, "formula", "R") for w in MULTILEVEL),
    *(
        _rivals(f"1,000,000 rows, {kind}: over R's plain coxph", VISITS[500_000], kind, "R")
        for kind in ("grouped", "intervals")
    ),
    _rivals(f"{COMMAND}: workbook over CSV", COMMAND, "xlsx", "csv"),
    *GROWTH,
]
MEMORY = [*GROWTH, _rivals(f"{CHANGING[5_000]}: R", CHANGING[5_000], "R", "formula")]
BYTES_A_ROW = [("1,000,000 rows", (MILLION.name, "arrays")), (WARDS.name, (WARDS.name, "formula"))]


def _pairs(results, comparisons, measure):
    for label, *runs in comparisons:
        values = [results.get(run, {}).get(measure) for run in runs]
        if all(values):
            yield label, *values


def _row(label, seconds, ratio):
    digits = 0 if ratio > 20 else 1 if ratio > 3 else 2
    escaped = label.replace("|", r"\|")
    return f"| {escaped} | {seconds} | {ratio:,.{digits}f} |"


def ratio_table(results):
    """Markdown, from {(work, contender): {"seconds": ..., "bytes": ..., "rows": ...}}."""
    lines = ["| Work | Seconds | Ratio |", "|---|---|---|"]
    for label, a, b in _pairs(results, TIMES, "seconds"):
        lines.append(_row(label, f"{a:.3g} / {b:.3g}", a / b))
    for label, a, b in _pairs(results, MEMORY, "bytes"):
        lines.append(_row(f"{label}, memory", "", a / b))
    for label, run in BYTES_A_ROW:
        if "bytes" in (found := results.get(run, {})):
            lines.append(_row(f"{label}: bytes a row", "", found["bytes"] / found["rows"]))
    return lines


def draw_scaling(results, path):
    from zfrail.plots.canvas import PALETTE, detached_axes, save

    ax = detached_axes(1, 1, size=(6.5, 4))[0, 0]
    series = {"R coxph": ["R"], "survival 2.0.0": ["survival"], "zfrail": ["formula", "arrays"]}
    for (label, contenders), colour, marker in zip(
        series.items(), PALETTE[2::-1], "s^o", strict=True
    ):
        points = {}
        for work in (SMALL, MEDIUM, LARGE, MILLION, TEN_MILLION):
            for who in contenders:
                if (work.name, who) in results:
                    points.setdefault(work.rows, results[work.name, who]["seconds"])
        ax.loglog(list(points), list(points.values()), marker=marker, color=colour, label=label)
    ax.set(xlabel="Rows (about 50 to a cluster)", ylabel="Seconds for one fit, on one thread")
    ax.grid(alpha=0.3)
    ax.legend()
    save(ax, path)
