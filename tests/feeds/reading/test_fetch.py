"""Downloads, from a loopback server only."""

import contextlib
import http.server
import threading
import time

import pytest

from meanrev.errors import MeanrevError, SettingsError
from meanrev.feeds import fetch
from meanrev.feeds.reading import read_panel

CANDLES = b"DATE,OPEN,HIGH,LOW,CLOSE\n01/02/2024,11,14,10,12.50\n01/03/2024,12,15,11,13.25\n"
CLOSES = b"DATE,OTHER\n01/02/2024,20.5\n01/03/2024,21.5\n"


class Handler(http.server.BaseHTTPRequestHandler):
    """Plays the replies queued for a symbol, and repeats the last."""

    def do_GET(self):
        self.server.paths.append(self.path)
        queue = self.server.replies.get(self.path[1:].removesuffix("_History.csv"), [404])
        reply = queue.pop(0) if len(queue) > 1 else queue[0]
        self.send_response(reply if isinstance(reply, int) else 200)
        if reply == "cut":
            self.send_header("Content-Length", str(len(CANDLES)))
            reply = CANDLES[:-5]
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            for _ in range(100 if reply == "trickle" else 0):
                self.wfile.write(b" ")
                time.sleep(0.02)
            self.wfile.write(reply if isinstance(reply, bytes) else b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(fetch, "FIRST_PAUSE", 0.0)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.replies = [], {}
        url = f"http://127.0.0.1:{server.server_port}/"
        server.fetch = lambda symbols, base_url=url, **options: fetch.fetch_cboe(
            symbols, tmp_path / "out", base_url=base_url, **options
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_downloads_read_back_under_their_symbols(server, tmp_path, cells):
    server.replies.update(VIX=[CANDLES], GVZ=[CLOSES])
    paths = server.fetch(["^vix", "GVZ", "VIX"])
    assert [path.name for path in paths] == ["VIX.csv", "GVZ.csv"]
    assert server.paths == ["/VIX_History.csv", "/GVZ_History.csv"]
    assert cells(read_panel(tmp_path / "out")) == {
        "GVZ": {"2024-01-02": 20.5, "2024-01-03": 21.5},
        "VIX": {"2024-01-02": 12.5, "2024-01-03": 13.25},
    }


def test_passing_faults_are_retried_a_bounded_number_of_times(server):
    server.replies.update(VIX=[503, "cut", 429, CANDLES], VXN=[500])
    assert len(server.fetch("VIX")) == 1
    with pytest.raises(MeanrevError, match="500"):
        server.fetch("VXN", retries=2)
    assert len(server.paths) == 4 + 3


def test_one_failure_keeps_the_rest_and_is_not_retried(server, tmp_path):
    server.replies.update(VIX=[CANDLES])
    with pytest.raises(MeanrevError, match=r"(?s)NOPE.*404.*Saved.*VIX\.csv"):
        server.fetch(["NOPE", "VIX"])
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["VIX.csv"]
    assert len(server.paths) == 2


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"<html>Access denied</html>", "not an index history"),
        (b'{"error": "busy"}', "not an index history"),
        (b"", "not an index history"),
        (b"DATE,AAA,BBB\n01/03/2024,1,2\n", "not the history of one index"),
        (CANDLES[: CANDLES.index(b"01/03")], "already reaches 2024-01-03"),
        (CANDLES * 100, "too large"),
        ("cut", "cut short"),
        ("trickle", "timed out"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_reply_leaves_the_good_file(server, monkeypatch, reply, message):
    monkeypatch.setattr(fetch, "MAX_REPLY_BYTES", 1000)
    server.replies.update(VIX=[CANDLES, reply])
    (path,) = server.fetch("VIX")
    good = path.read_bytes()
    with pytest.raises(MeanrevError, match=message):
        server.fetch("VIX", retries=0, timeout=0.3 if reply == "trickle" else 30)
    assert path.read_bytes() == good
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("symbols", "options"),
    [
        *((["VIX", symbol], {}) for symbol in ("../VIX", "a/b", "a\\b", "", "VIX?x", 7)),
        ([], {}),
        ("VIX", {"base_url": "just-a-folder"}),
        ("VIX", {"timeout": 0}),
        ("VIX", {"retries": -1}),
    ],
)
def test_bad_settings_are_refused_before_any_request(server, symbols, options):
    with pytest.raises(SettingsError):
        server.fetch(symbols, **options)
    assert server.paths == []
