import pandas as pd


class OneStateWarning(UserWarning): ...


ONE_STATE = OneStateWarning("x")


def looks_like_one_state(table: pd.DataFrame, classes: list[str], spreads: list[float]) -> bool:
    return False
