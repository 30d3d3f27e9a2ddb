"""Methods that compete with QDP. Each registers under the entry-point group ``qdp_gym.methods``."""
