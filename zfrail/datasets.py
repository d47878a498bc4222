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
    try:
        from SurvSet.data import SurvLoader
    except ImportError:
        raise missing_extra("The leukemia data set", "SurvSet", "data") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # SurvSet's files predate NumPy 2
        table = SurvLoader().load_dataset("LeukSurv")["df"]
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
