"""One plain log, against which its other formats and layouts are compared."""

import numpy as np

import qdp_gym as qdp
from tests.fitting.made_up import PROFILE, in_whole_seconds, simulated

LOG = in_whole_seconds(simulated(np.tile(PROFILE / 10, 45), 2))
LENGTH = LOG.end - LOG.start


def measured(log, **options):
    problem = qdp.fit(log, period="30min", **options).problem
    return problem.demand.base, problem.service.pmf


PLAIN = measured(LOG)
