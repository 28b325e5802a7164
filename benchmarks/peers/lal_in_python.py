"""IMRPhenomXAS as a user would wrap it, for `--functions`."""

import lal
import lalsimulation as sim


def wrapped(frequency, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    sequence = lal.CreateREAL8Vector(len(frequency))
    sequence.data = frequency
    bodies = mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI, 0, 0, chi_1, 0, 0, chi_2
    place = luminosity_distance * 1e6 * lal.PC_SI, theta_jn
    plus, cross = sim.SimInspiralChooseFDWaveformSequence(
        phase, *bodies, 20, *place, None, sim.IMRPhenomXAS, sequence
    )
    return {"plus": plus.data.data, "cross": cross.data.data}
