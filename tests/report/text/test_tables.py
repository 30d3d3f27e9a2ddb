import numpy as np
import pytest
from scipy import stats

from qdp_gym.report.text.tables import quantile


@pytest.mark.parametrize("probability", [0.01, 0.25, 0.9])
def test_quantiles_agree_with_scipy(probability):
    laws = stats.binom(30, np.array([[0.1], [0.5], [0.9]]))
    quantiles = quantile(laws.pmf(np.arange(31)), probability)
    np.testing.assert_array_equal(quantiles, laws.ppf(probability).ravel())
