"""Control queues with time-varying demand and general service times.

The public names are those of ``__init__.pyi``. Each loads on first use, so importing the package stays quick.
"""

import gymnasium
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

for _model in ("Pricing", "Admission", "Model", "Staffing", "Network"):
    gymnasium.register(
        f"qdp/{_model}-v0",
        entry_point=f"qdp_gym.envs.single:{_model}Env",
        vector_entry_point=f"qdp_gym.envs.vector:{_model}VectorEnv",
    )
gymnasium.register(
    "qdp/Sampled-v0",
    entry_point="qdp_gym.benchmarking.sampled_env:SampledEnv",
    vector_entry_point="qdp_gym.benchmarking.sampled_env:SampledVectorEnv",
)
