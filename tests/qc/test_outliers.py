import numpy as np

from nipype_sd.qc.outliers import Outliers


def test_only_what_is_clearly_worse_is_flagged():
    fit = np.array([0.88, 0.87, 0.5, 0.89, 0.99, 0.88])
    dice = np.array([0.9, 0.7, np.nan, 0.9, 0.9, 0.899])
    outliers = Outliers.among({"r_sulc": fit, "dice": dice})
    assert [outliers.outlying_measures(i) for i in range(6)] == [
        [],
        ["dice"],
        ["r_sulc"],
        [],
        [],
        [],
    ]
