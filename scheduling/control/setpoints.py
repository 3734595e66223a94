import pandas as pd


def derive_setpoints(day):
    return pd.DataFrame()
