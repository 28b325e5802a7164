"""Fit arrays that are already in memory, with a Python function in the model."""

import numpy as np

import gwdsl

MODEL = """
data decay = table()
param initial ~ LogUniform(10, 1000)
param lifetime ~ LogUniform(0.1 s, 100 s)
observe decay.counts ~ Poisson(initial * surviving(decay.time, lifetime))
"""


def surviving(time, lifetime):
    return np.exp(-time / lifetime)


time = np.linspace(0, 10, 21)
counts = np.random.default_rng(1).poisson(200 * surviving(time, 3.0))

model = gwdsl.compile(
    source=MODEL,
    data={"decay": {"time": time, "counts": counts}},
    functions={"surviving": surviving},
)
lifetime = model.run(seed=1).summary()["parameters"]["lifetime"]
print("lifetime: {median:.2f} s, from {lower:.2f} to {upper:.2f} s".format(**lifetime))
