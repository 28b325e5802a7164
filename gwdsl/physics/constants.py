"""Physical constants in solar masses, megaparsecs and seconds (CODATA 2018)."""

from gwdsl.syntax.units import KILOGRAM, METRE

SPEED_OF_LIGHT = 299792458 * METRE
NEWTON_CONSTANT = 6.6743e-11 * METRE**3 / KILOGRAM
KM_PER_S_PER_MPC = 1e3 * METRE
