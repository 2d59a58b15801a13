"""The mean number of dimers that one gene has made after a unit of time."""

import amlmc_cy as am


def propensities(t, x):
    mrna, protein, _dimer = x
    return [25, 1000 * mrna, 0.001 * protein * (protein - 1), 0.1 * mrna, protein]


changes = [
    [1, 0, 0],  # transcription
    [0, 1, 0],  # translation
    [0, -2, 1],  # dimerisation
    [-1, 0, 0],  # mRNA decays
    [0, -1, 0],  # protein decays
]
network = am.ReactionNetwork(x0=[0, 0, 0], changes=changes, propensities=propensities)
result = am.estimate(am.Problem(network, lambda x: x[2]), eps=2, seed=1)
print(result)
