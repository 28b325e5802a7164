"""Does the line need an intercept? Pin it, and compare the evidences."""

import numpy as np

import gwdsl

free = gwdsl.compile("models/line.gw").run(seed=1)
pinned = gwdsl.compile("models/line.gw", constants={"intercept": 0}).run(seed=1)

error = np.hypot(free.log_evidence_error, pinned.log_evidence_error)
print(f"ln Bayes factor: {free.log_evidence - pinned.log_evidence:.1f} +- {error:.1f}")
