"""tt() the plain way: one row for each row and event time at which it is at risk."""

import numpy as np

from .bruteforce import Model


def split(data, **columns):
    """Each keyword is a new column, as a function of the split rows and their event times."""
    times = np.unique(data.time[data.status == 1])
    row, at = np.nonzero(
        (data.start.to_numpy()[:, None] < times) & (times <= data.time.to_numpy()[:, None])
    )
    long = data.iloc[row].reset_index(drop=True)
    long = long.assign(
        row=row, status=long.status * (long.time == times[at]), time=times[at],
        start=np.append(0, times)[at],
    )  # fmt: skip
    return long.assign(**{name: make(long, long.time) for name, make in columns.items()})


def model_of(long, columns, *, frailty=False, strata=False, weights=False, offset=False, **rest):
    def column(name, wanted=True):
        return long[name].to_numpy() if wanted else None

    return Model(
        column("time"), column("status"), long[columns].to_numpy(float), column("id", frailty),
        column("start"), column("s", strata), column("o", offset), column("w", weights),
        rest.get("ties", "efron"),
    )  # fmt: skip


def by_row(long, values, rows):
    """Values of the split rows, added up for each of the original ones."""
    values = np.asarray(values)
    total = np.zeros((rows, *values.shape[1:]))
    np.add.at(total, long.row.to_numpy(), values)
    return total
