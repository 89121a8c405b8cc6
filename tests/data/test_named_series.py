import dataclasses
import gzip
import hashlib
import http.server
import json
import struct
import threading

import pandas as pd
import pytest

from fastepi import InputError, read_data
from fastepi.data import sources
from fastepi.data.catalogue import entries
from fastepi.data.downloads import MissingData

STATES = b"Date,State,Confirmed\n2020-01-30,Kerala,1\n2020-02-01,Kerala,3\n"


@pytest.fixture(autouse=True)
def no_data(monkeypatch, tmp_path):
    monkeypatch.setenv("FASTEPI_OFFLINE", "1")
    monkeypatch.setenv("FASTEPI_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("FASTEPI_DATA", raising=False)


@pytest.fixture
def mirror(monkeypatch):
    """A loopback server in place of the real host. Yields what it serves, and what was asked."""
    served, asked = {}, []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path[1:])
            self.send_response(200 if self.path[1:] in served else 404)
            self.end_headers()
            self.wfile.write(served.get(self.path[1:], b""))

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("FASTEPI_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("FASTEPI_OFFLINE", "0")
        yield served, asked
        server.shutdown()


def pin(monkeypatch, file, content):
    """Make `content` the pinned release of a file, and give its path on the host."""
    (path,) = sources.FILES[file].upstream
    upstream = {path: hashlib.sha256(content).hexdigest()}
    pinned = dataclasses.replace(sources.FILES[file], upstream=upstream)
    monkeypatch.setitem(sources.FILES, file, pinned)
    return path


def test_offline_the_message_says_which_file_goes_where(cli, monkeypatch, tmp_path):
    with pytest.raises(MissingData, match=r"Put states\.csv in .*FASTEPI_DATA.*incovid19/data"):
        read_data("states/kerala/cases")
    with pytest.raises(InputError, match="did you mean 'states/kerala/cases'"):
        read_data("states/kerela/cases")
    (tmp_path / "states.csv").write_bytes(STATES)
    monkeypatch.setenv("FASTEPI_DATA", str(tmp_path))
    done = cli("data", "states/kerala/cases")
    assert done.stdout.split()[1:] == ["2020-01-30,1", "2020-01-31,0", "2020-02-01,2"]
    assert "differs from the pinned release" in done.stderr
    assert "covid19india.org" in done.stderr


def test_a_download_is_checked_and_happens_once(mirror, monkeypatch):
    served, asked = mirror
    path = pin(monkeypatch, "states.csv", STATES)
    with pytest.raises(MissingData, match="HTTP 404"):
        read_data("states/kerala/cases")
    served[path] = STATES[:-2]
    with pytest.raises(MissingData, match="checksum is wrong"):
        read_data("states/kerala/cases")
    served[path] = STATES
    for _ in range(2):
        assert read_data("states/kerala/total-cases").tolist() == [1, 1, 3]
    assert asked == [path] * 3


def test_districts_are_assembled_from_daily_files_and_a_failure_resumes(mirror, shared):
    served, asked = mirror
    file = "districts_bengaluru_chennai_2021.csv"
    paths, frame = list(sources.FILES[file].upstream), pd.read_csv(shared / "data/covid" / file)
    for path, (date, rows) in zip(paths, frame.groupby("date"), strict=True):
        assert path.endswith(f"data-{date}.min.json")
        report = {}
        for code, row in zip(("KA", "TN"), rows.to_dict("records"), strict=True):
            counts = {}
            for name in filter(row.get, frame.columns[3:]):
                counts.setdefault(name[:5], {})[name[6:]] = row[name]
            report[code] = {"districts": {row["district"]: counts}}
        served[path] = json.dumps(report).encode()
    last = served.pop(paths[-1])
    with pytest.raises(MissingData, match="288 more"):
        read_data("districts/chennai/deaths")
    served[paths[-1]] = last
    deaths = read_data("districts/chennai/deaths")
    assert (deaths.sum(), len(asked)) == (4490, 290)
    assert not deaths.attrs["notes"]  # so it is the pinned file, byte for byte


def serialised(value, **attributes):
    """A vector in R's XDR format."""

    def chars(text):
        return struct.pack(">ii", 0x40009, len(text)) + text.encode()

    kind, write = {
        int: (13, struct.Struct(">i").pack),
        float: (14, struct.Struct(">d").pack),
        str: (16, chars),
        bytes: (19, bytes),
    }[type(value[0])]
    raw = struct.pack(">ii", kind | bool(attributes) << 9, len(value)) + b"".join(map(write, value))
    for name, item in attributes.items():
        raw += struct.pack(">ii", 0x402, 1) + chars(name) + serialised(item)
    return raw + struct.pack(">i", 254) * bool(attributes)


def test_an_r_data_frame_is_converted(mirror, monkeypatch):
    columns = [
        serialised(["", "", "", ""]),
        serialised([4, 3, 2, 1], levels=["Brazil", "India", "Peru", "US"]),
        *[serialised([0.5] * 4)] * 2,
        serialised([1, 2, 3, 4]),
        serialised([5, 6, 7, 8]),
    ]
    names = ["Province.State", "Country.Region", "Lat", "Long", "X1.22.20", "X1.23.20"]
    content = gzip.compress(b"X\n" + struct.pack(">3i", 2, 0, 0) + serialised(columns, names=names))
    mirror[0][pin(monkeypatch, "jhu_2021-02_deaths_us_india_brazil.csv", content)] = content
    deaths = read_data("jhu-2021/india/total-deaths")
    assert deaths.to_dict() == {pd.Timestamp("2020-01-22"): 3, pd.Timestamp("2020-01-23"): 7}


@pytest.mark.parametrize("folder", ["data", "data/covid"])
def test_the_papers_series(shared, monkeypatch, folder):
    monkeypatch.setenv("FASTEPI_DATA", str(shared / folder))
    deaths = read_data("districts/bengaluru/deaths")
    assert (len(deaths), deaths.sum(), deaths.max()) == (289, 11924, 374)
    assert read_data("states-daily/maharashtra/cases")["2020-12-16"] == -5914
    assert read_data("who/india/cases")["2020-01-30"] == 5
    assert read_data("jhu/brazil/cases")["2020-06-21"] == -19796
    kerala = read_data("states/kerala/cases")
    assert (kerala.index[0], kerala.iloc[0]) == (pd.Timestamp("2020-01-30"), 1)
    assert kerala.index.diff().max().days == 1
    cases, dead, well = (
        pd.read_csv(shared / f"data/covid/jhu_2021-02_{m}_us_india_brazil.csv")["10/15/20"][2]
        for m in ("confirmed", "deaths", "recovered")
    )
    active = read_data("jhu-2021/us/active")
    assert active["2020-10-15"] == cases - dead - well
    assert active.index[-1] == pd.Timestamp("2020-12-13")
    assert not any(each.attrs["notes"] for each in (deaths, active))


def test_pinned_addresses_and_checksums_are_the_documented_ones(shared):
    readme = (shared / "data/README.md").read_text()
    assert {file for entry in entries().values() for file in entry.files} == set(sources.FILES)
    for file, source in sources.FILES.items():
        (row,) = (line for line in readme.splitlines() if f"/{file}` |" in line[:70])
        path, checksum = next(iter(source.upstream.items()))
        assert f"{sources.HOST}/{path}".replace("2021-01-16", "YYYY-MM-DD") in row
        assert (checksum or "none") in row
