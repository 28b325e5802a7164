"""Does the line need an intercept? Pin it, and compare the evidences."""

import gwdsl

free = gwdsl.compile("models/line.gw").run(seed=1)
pinned = gwdsl.compile("models/line.gw", constants={"intercept": 0}).run(seed=1)

(odds,) = gwdsl.compare(free, pinned, names=["an intercept", "none"])["comparisons"]
print(f"ln Bayes factor: {odds['log_bayes_factor']:.1f} +- {odds['log_bayes_factor_error']:.1f}")
print(odds["verdict"])
