"""Turn one run's times into ratios, and draw how they scale."""

from .workloads import LARGE, MEDIUM, MILLION, PAIRS, SMALL, TEN_MILLION, VARIATIONS

# What is compared, the numerator, the denominator, and the target as (least, most).
RATIOS = [
    ("20 × 40, arrays: R", (SMALL.name, "R"), (SMALL.name, "arrays"), (15, None)),
    ("20 × 40, arrays: survival", (SMALL.name, "survival"), (SMALL.name, "arrays"), (8, None)),
    *(
        (f"{work.name}, formula: R", (work.name, "R"), (work.name, "formula"), (least, None))
        for work, least in [(SMALL, 4), (MEDIUM, 40), (LARGE, 300), (PAIRS, 300)]
    ),
    *(
        (f"{w.name}, formula: survival", (w.name, "survival"), (w.name, "formula"), (None, None))
        for w in (MEDIUM, LARGE, PAIRS)
    ),
    *((f"{w.name}: R", (w.name, "R"), (w.name, "formula"), (25, None)) for w in VARIATIONS),
    *(
        (f"1,000,000 rows: {label}", (MILLION.name, first), (MILLION.name, second), target)
        for label, first, second, target in [
            ("frailty fit over R's bare coxph.fit", "arrays", "R coxph.fit", (None, 4)),
            ("coxph.fit over plain Cox", "R coxph.fit", "plain", (1, None)),
            ("one thread over two", "arrays", "two threads", (1.4, None)),
        ]
    ),
    (
        "10,000,000 rows over 1,000,000",
        (TEN_MILLION.name, "arrays"),
        (MILLION.name, "arrays"),
        (None, 14),
    ),
    (
        "20,000 rows from the command line: workbook over CSV",
        *(("20,000 rows from the command line", kind) for kind in ("xlsx", "csv")),
        (None, 2),
    ),
    ("leukemia, 1,000 replicates: R", ("leukemia", "R"), ("leukemia", "formula"), (100, None)),
    ("the study's loop: R", ("study", "R"), ("study", "arrays"), (15, None)),
]


def _judged(value, least, most):
    if least is None and most is None:
        return " | "
    met = value >= least if most is None else value <= most
    return f"{f'≥ {least}' if most is None else f'≤ {most}'} | {'met' if met else 'MISSED'}"


def ratio_table(results):
    """Markdown, from {(work, contender): {"seconds": ..., "bytes": ..., "rows": ...}}."""
    lines = ["| Work | Seconds | Ratio | Target | |", "|---|---|---|---|---|"]
    for label, first, second, target in RATIOS:
        if first in results and second in results:
            a, b = results[first]["seconds"], results[second]["seconds"]
            ratio = f"{a / b:,.{0 if a / b > 20 else 1 if a / b > 3 else 2}f}"
            lines.append(f"| {label} | {a:.3g} / {b:.3g} | {ratio} | {_judged(a / b, *target)} |")
    small, big = (results.get((w.name, "arrays"), {}).get("bytes") for w in (MILLION, TEN_MILLION))
    if small:
        per_row = small / MILLION.rows
        lines.append(
            f"| 1,000,000 rows: bytes a row | | {per_row:.0f} | {_judged(per_row, None, 300)} |"
        )
    if small and big:
        judged = _judged(big / small, None, 11)
        lines.append(f"| 10,000,000 rows over 1,000,000: memory | | {big / small:.1f} | {judged} |")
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
