"""Example data."""

import warnings

import pandas as pd

from .errors import missing_extra


def leukemia() -> pd.DataFrame:
    """Survival of 1,043 adults with acute myeloid leukemia in 24 districts of north-west England.

    These are the ``LeukSurv`` data of Henderson, Shimakura and Gorst (2002), read from the SurvSet
    package, which the extra ``data`` installs. The paper uses the 411 patients under 60.

    Returns
    -------
    pandas.DataFrame
        ``time`` in days, ``status`` (1 for a death), ``age``, ``sex`` (1 for male), ``wbc`` (white
        cell count at diagnosis), ``tpi`` (Townsend deprivation score) and ``district``.
    """
    table = _from_survset("LeukSurv", "leukemia")
    columns = {
        "time": table["time"],
        "status": table["event"],
        "age": table["num_age"],
        "sex": table["fac_sex"].astype(int),
        "wbc": table["num_wbc"],
        "tpi": table["num_tpi"],
        "district": table["fac_district"].astype(int),
    }
    return pd.DataFrame(columns)


def dialysis() -> pd.DataFrame:
    """Survival of 6,805 hemodialysis patients in 67 centres of Rio de Janeiro State.

    These are the data of Sá Carvalho, Henderson, Shimakura and Sousa (2003), read from the SurvSet
    package, which the extra ``data`` installs.

    Returns
    -------
    pandas.DataFrame
        ``time`` in months, ``status`` (1 for a death), ``age``, ``disease`` (the cause of kidney
        failure, with hypertension first), ``centre`` and ``month``, in which treatment began
        (1 is January 1998).
    """
    table = _from_survset("Dialysis", "dialysis")
    diseases = {
        "hypert": "hypertension", "diabetes": "diabetes", "renal": "renal", "congen": "congenital",
        "other": "other",
    }  # fmt: skip
    columns = {
        "time": table["time"],
        "status": table["event"],
        "age": table["num_age"],
        "disease": pd.Categorical(table["fac_disease"].map(diseases), list(diseases.values())),
        "centre": table["fac_center"].astype(int),
        "month": table["num_begin"],
    }
    return pd.DataFrame(columns)


def _from_survset(name: str, subject: str) -> pd.DataFrame:
    try:
        from SurvSet.data import SurvLoader
    except ImportError:
        raise missing_extra(f"The {subject} data set", "SurvSet", "data") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # SurvSet's files predate NumPy 2
        return SurvLoader().load_dataset(name)["df"]
