"""`gwosc(…)`, against a mock of the version 2 interface that the gwosc package calls."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from gwosc.api import v2
from helpers import compiled, errors
from strain_files import gwosc_hdf5, gwosc_text

import gwdsl
from gwdsl.editing.draft import Draft
from gwdsl.editing.findings import findings

GPS = 1126259446
VALUES = np.random.default_rng(0).normal(0, 1e-22, 32 * 4096)
CONTENT = gwosc_hdf5(VALUES, GPS, 4096)
NAME = f"H-H1_GWOSC_4KHZ_R1-{GPS}-32.hdf5"
BULK = "H-H1_GWOSC_O4a_4KHZ_R1-1126256640-4096.hdf5"
FAST = NAME.replace("4KHZ", "16KHZ")
OTHERS = {
    BULK: gwosc_hdf5(np.tile(VALUES, 2), GPS - 16, 4096),
    FAST: gwosc_hdf5(np.tile(VALUES, 4), GPS, 16384),
}


def model(arguments='"GW150914"', start=14, duration=4, highest=99):
    return f"""data H1 = gwosc({arguments}, psd = "aLIGOZeroDetHighPower")
        data network = segment([H1], start = {GPS + start} s, duration = {duration} s,
                               band = [20 Hz, {highest} Hz])
        observe network ~ GaussianNoise()"""


def file_read(text=None):
    (name,) = compiled(text or model())._checked.data_hashes
    return Path(name)


class Gwosc(BaseHTTPRequestHandler):
    """`server.mishaps` lists what goes wrong with the next requests of each kind."""

    def do_GET(self):
        url, host = urlsplit(self.path), f"http://127.0.0.1:{self.server.server_port}"
        query, kind = dict(parse_qsl(url.query)), url.path.split("/")[1]
        self.server.asked.append((url.path, query))
        mishap = (self.server.mishaps[kind] or [None]).pop(0)
        if isinstance(mishap, int):
            return self.answer(b"", mishap)
        if mishap == "page":
            return self.answer(b"<html>Down for maintenance</html>")
        if kind == "files":
            content = OTHERS.get(url.path.split("/")[-1], CONTENT)
            length = None if mishap == "cut unseen" else len(content)
            return self.answer(content[: 300_000 if mishap else None], length=length)
        if (found := self.look_up(url.path.split("/")[3:], query, f"{host}/files")) is None:
            return self.answer(b"{}", 404)
        page = {"results": found, "num_pages": 1, "next": None}
        return self.answer(json.dumps(page if isinstance(found, list) else found).encode())

    def look_up(self, path, query, files):
        has = query.get("detector") == "H1"
        name = FAST if query.get("sample-rate") == "16" else NAME
        match path:
            case ["event-versions", "GW150914" | "GW150914-v3", "strain-files"]:
                return [{"download_url": f"{files}/{name}"}] * (has and query["duration"] == "32")
            case ["event-versions", "GW150914"]:
                return {"gps": GPS + 16.4, "run": "O1"}
            case ["runs", "O1", "strain-files"]:
                return [{"hdf5_url": f"{files}/{BULK}"}] * has
        return None

    def answer(self, body, status=200, length=None):
        self.send_response(status)
        self.send_header("Retry-After", "0")
        if length:
            self.send_header("Content-Length", length)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gwdsl.io.strain.open_data.cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr("gwdsl.io.strain.downloads._PAUSES", (0,) * 4)
    v2.JSON_CACHE.clear()
    return tmp_path / "cache"


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Gwosc) as server:
        server.asked, server.mishaps = [], {"api": [], "files": []}
        monkeypatch.setenv("GWOSC_SERVER_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def files_in(folder):
    return [each.name for each in folder.rglob("*") if each.is_file()]


def test_it_downloads_once(server, cache, capsys):
    assert file_read().read_bytes() == CONTENT and files_in(cache) == [NAME]
    shown = capsys.readouterr()
    assert not shown.out and "1.1/1.1 MB" in shown.err
    asked = len(server.asked)
    assert file_read().name == NAME and len(server.asked) == asked


def test_without_such_a_file_it_takes_the_runs(server):
    assert file_read(model('"GW150914", duration = 4096 s')).name == BULK


@pytest.mark.parametrize(
    "segment, downloads",
    [
        ({"highest": 1700}, [NAME]),
        ({"highest": 2048}, [FAST]),
        ({"start": -10, "duration": 32}, [BULK]),
        ({"start": -2}, [NAME, BULK]),
    ],
    ids=str,
)
def test_it_takes_the_file_that_the_segment_needs(server, cache, segment, downloads):
    checked = compiled(model(**segment))._checked
    assert [Path(each).name for each in checked.data_hashes] == downloads[-1:]
    assert sorted(files_in(cache)) == sorted(downloads) and "corrupted" not in str(checked.warnings)
    server.asked.clear()
    assert file_read(model(**segment)).name == downloads[-1] and not server.asked


def test_a_band_that_reaches_the_corrupt_end_of_4_khz_strain_gets_a_warning(server):
    def warnings(text):
        return str(compiled(text)._checked.warnings)

    words = "corrupted above about 1700 Hz"
    assert words in warnings(model('"GW150914", sampling_frequency = 4096 Hz', highest=1800))
    Path(NAME).write_bytes(CONTENT)
    server.asked.clear()
    assert words in warnings(model(highest=1800)) and not server.asked
    assert words in warnings(model(f'"{NAME}"', highest=1800).replace("gwosc", "strain"))


@pytest.mark.parametrize("mishap", ["cut", "cut unseen", "page", 500, 503])
def test_a_failed_download_is_tried_again_and_leaves_nothing(server, cache, mishap):
    server.mishaps["files"] = [mishap] * 7
    found = errors(model())
    assert f"/files/{NAME}" in found and "put it in data" in found and not files_in(cache)
    assert file_read().read_bytes() == CONTENT and not server.mishaps["files"]


def test_a_missing_file_is_not_asked_for_again(server):
    server.mishaps["files"] = [404, 404]
    assert "answered 404" in errors(model()) and server.mishaps["files"] == [404]


@pytest.mark.parametrize("mishaps", [[503] * 10, ["page"], [403]], ids=str)
def test_a_server_error(server, mishaps):
    server.mishaps["api"] = [*mishaps, 500]
    assert "H-H1_GWOSC_4KHZ_R1-…-32.hdf5, and put it in data" in errors(model())
    assert file_read().name == NAME


@pytest.mark.parametrize(
    "arguments, words",
    [
        ('"GW150915"', "GWOSC has no event GW150915"),
        ('"GW150914", "V1"', "no strain of GW150914 in V1"),
        ('"../GW150914"', "not the name of an event"),
        ('"GW159914"', "names no date"),
        ('"GW150914", "Hanford"', "is not a detector"),
        ('"GW150914", duration = 4 s', "write 32 s or 4096 s"),
    ],
)
def test_what_does_not_exist(server, arguments, words):
    assert words in errors(model(arguments))


def test_offline_it_says_what_to_fetch_and_then_finds_it():
    found = errors(model())
    assert "cannot be reached" in found and "-32.hdf5, and put it in data" in found
    Path("data").mkdir()
    Path("data", NAME).write_bytes(CONTENT)
    assert file_read() == Path("data", NAME)


def test_the_right_local_file_is_chosen(server, monkeypatch):
    (folder := Path("mes données")).mkdir()
    monkeypatch.setenv("GWDSL_DATA", str(folder))
    for other in (
        f"L-L1_GWOSC_4KHZ_R1-{GPS}-32.hdf5",
        f"H-H1_GWOSC_16KHZ_R1-{GPS}-32.hdf5",
        "H-H1_LOSC_4_V2-1135136334-32.hdf5",
    ):
        (folder / other).touch()
    (right := folder / f"H-H1_LOSC_4_V2-{GPS}-32.txt").write_text(gwosc_text(VALUES, GPS, 4096))
    assert file_read() == right
    (right := folder / NAME).write_bytes(CONTENT)
    assert file_read() == right
    (folder / f"H-H1_GWOSC_4KHZ_R1-{GPS + 9000}-32.hdf5").touch()
    assert "may each be GW150914" in errors(model())
    assert file_read(model('"GW150914_095045"')) == right and not server.asked
    assert "cache" in file_read(model('"GW150914-v3"')).parts


def test_typing_downloads_nothing(server):
    (found,), _ = findings(Draft(model(), None))
    assert "gwdsl check" in found.hint and not server.asked


def test_the_worked_model_finds_the_public_strain(public, monkeypatch):
    monkeypatch.setenv("GWDSL_DATA", str(public / "strain"))
    names = gwdsl.compile("models/public/gw150914.gw")._checked.data_hashes
    assert [Path(each).name for each in names] == [
        f"{site}_LOSC_4_V2-{GPS}-32.hdf5" for site in ("H-H1", "L-L1")
    ]
