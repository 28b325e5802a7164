"""Physical constants in solar masses, megaparsecs and seconds (CODATA 2018)."""

from gwdsl.syntax.units import HUBBLE_RATE, KILOGRAM, METRE

SPEED_OF_LIGHT = 299792458 * METRE
NEWTON_CONSTANT = 6.6743e-11 * METRE**3 / KILOGRAM
KM_PER_S_PER_MPC = HUBBLE_RATE.scale
SOLAR_TIME = 4.925490947641267e-6  # G Msun / c³, s
