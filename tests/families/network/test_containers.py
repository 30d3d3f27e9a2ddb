"""The tree of pending events, against a dictionary."""

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.network.simulation import containers as box
from qdp_gym.families.network.simulation.state import SERVING, States, new_states


@pytest.mark.parametrize("origin", [-50.0, -5.0, 1e4])
def test_the_next_event_is_the_earliest_while_the_tree_grows_and_empties(origin):
    rng = np.random.default_rng(0)
    states = new_states(qdp.load_problem("stroke"), 1, 300, is_measured=False)
    state = States(*((each.view(np.recarray) if each.dtype.names else each)[0] for each in states))
    episode = state.episode
    episode.unused = 3
    box.clear_events(state)
    pending = {}
    for step in range(900):
        if not pending or rng.random() < (0.7 if step < 400 else 0.2):
            subject = int(box.allocate(state))
            pending[subject] = origin + rng.integers(20) / 2 + rng.choice([0, 1e-6, rng.random()])
            box.schedule(state, subject, pending[subject], SERVING)
        else:
            subject = int(rng.choice([episode.next_subject, rng.choice(list(pending))]))
            del pending[subject]
            box.cancel(state, subject)
            box.release(episode, state.customers, subject)
        assert episode.next_time == min(pending.values(), default=np.inf) == pending.get(episode.next_subject, np.inf)
    assert episode.leaves >= 128
