"""Whatever is done to a file, its reader gives numbers or a diagnostic."""

import gzip
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strain_files import gwosc_text

import gwdsl
from gwdsl.io.strain.envelopes import medians_and_errors, read_envelope
from gwdsl.io.strain.reader import read_strain
from gwdsl.io.strain.spectra import read_spectrum

RESULT = {
    "posterior": {"__dataframe__": True, "content": {"mass_1": [3, 4], "mass_2": [1, 2.5]}},
    "search_parameter_keys": ["mass_1"],
    "injection_parameters": {"mass_1": 3},
    "meta_data": {"likelihood": {"phase_marginalization": True}},
    "log_evidence": -1,
}
np.save(NPY := io.BytesIO(), np.arange(8.0).reshape(4, 2))


def summary(path):
    return gwdsl.read(path).summary()


FILES = {
    "strain": (read_strain, gwosc_text(np.arange(4) * 1e-21, 10**9, 2).encode()),
    "gzip": (read_strain, gzip.compress(b"1\n2\n", mtime=0)),
    "pairs": (read_strain, b"t,h\n0,1e-21\n0.5,nan\n1,2e-21\n"),
    "npy": (read_strain, NPY.getvalue()),
    "psd": (read_spectrum, b"# f psd\n10 1e-46\n20 inf\n"),
    "envelope": (
        lambda p: medians_and_errors("", read_envelope(p)),
        b"1 1 0 0 0 2 0\n2 1 0 0 0 2 0\n",
    ),
    "bilby": (summary, json.dumps(RESULT).encode()),
    "lalinference": (summary, b"mc\tq\tlogl\ta1\n30\t0.5\t-1\t0.1\n31\t0.6\t-2\t-0.2\n"),
    "csv": (summary, b"mass_1,x,weight\n30,1,1\n31,2,0.5\n"),
}
SLIPS = [*(bytes([each]) for each in b'\0\xff\n\t ,;"#-.09e[]{}:'), b"", b"nan", b"1e999", b"null"]


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=150)
@given(data=st.data())
def test_any_damage(kind, data, tmp_path_factory):
    read, content = FILES[kind]
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 12))
        content = content[:at] + data.draw(st.sampled_from(SLIPS)) + content[at + cut :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    try:
        assert len(read(path))
    except gwdsl.ModelError as error:
        assert error.diagnostics[0].hint
