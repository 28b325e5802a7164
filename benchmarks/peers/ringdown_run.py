"""The ringdown package's fit of two Kerr modes. It takes the settings as JSON, and prints JSON."""

import json
import os
import sys

import numpy as np


def main() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    import arviz
    import h5py
    import ringdown

    given = json.loads(sys.argv[1])
    modes = [(1, -2, 2, 2, 0), (1, -2, 2, 2, 1)]
    fit = ringdown.Fit(modes=modes, a_scale_max=5e-21, m_min=40, m_max=140)
    for name, path in given["strain"].items():
        with h5py.File(path) as file:
            strain = file["strain/Strain"]
            times = strain.attrs["Xstart"] + strain.attrs["Xspacing"] * np.arange(len(strain))
            fit.add_data(ringdown.Data(strain[:], index=times, ifo=name))
    fit.set_target(**given["target"])
    fit.condition_data(ds=2, f_min=20)
    f = np.linspace(0, 1024, 8193)
    for name, path in given["psd"].items():
        psd = np.interp(f, *np.loadtxt(path).T)
        used = (f >= 20) & (f <= 1024)
        psd[~used] = 10 * psd[used].max()
        fit.acfs[name] = ringdown.PowerSpectrum(psd, index=f).to_acf()
    fit.run(prng=1, progress_bar=False)
    found = fit.result.posterior
    columns = {"final_mass": found.m, "final_spin": found.chi}
    columns |= {f"scale_{n}": found.a_scale[..., n] for n in (0, 1)}
    effective = min(float(arviz.ess(each.values)) for each in columns.values())
    quantiles = {k: np.quantile(x.values, [0.05, 0.5, 0.95]).tolist() for k, x in columns.items()}
    print(json.dumps({"effective": effective, "quantiles": quantiles}), flush=True)
    os._exit(0)  # BLAS may crash while it unloads


if __name__ == "__main__":
    main()
