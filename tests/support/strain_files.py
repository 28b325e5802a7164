"""Files of strain, written as their own tools write them."""

import io

import h5py
import numpy as np

FLAGS = "DATA CBC_CAT1 CBC_CAT2 CBC_CAT3 BURST_CAT1 BURST_CAT2 BURST_CAT3".split()
INJECTIONS = [f"NO_{kind}_HW_INJ" for kind in "CBC BURST DETCHAR CW STOCH".split()]


def gwosc_hdf5(values, start, rate, detector="H1", quality=127, injections=31):
    """A mask is one number, or one for each second."""
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["strain/Strain"], file["meta/Detector"] = values, detector.encode()
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / rate)
        for names, flags, bits, mask in (
            ("simple/DQShortnames", FLAGS, "simple/DQmask", quality),
            ("injections/InjShortnames", INJECTIONS, "injections/Injmask", injections),
        ):
            file[f"quality/{names}"] = np.array(flags, "S")
            file[f"quality/{bits}"] = np.broadcast_to(np.uint32(mask), len(values) // rate)
            file[f"quality/{bits}"].attrs.update(Xstart=start, Xspacing=1.0)
    return content.getvalue()


def gwosc_text(values, start, rate, detector="H1"):
    return (
        f"# Gravitational wave strain for GW170814_R1 for {detector} (see http://losc.ligo.org)\n"
        f"# This file has {rate} samples per second\n"
        f"# starting GPS {start} duration {len(values) // rate}\n"
    ) + "".join(f"{x:.16e}\n" for x in values)
