import socket
import subprocess
import sys

import pytest

from experiments.app import server
from meanfield.core.errors import InputError


def test_importing_the_server_does_not_load_solara():
    code = "import sys, experiments.app.server; print('solara' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_missing_extra_names_the_fix(monkeypatch):
    monkeypatch.setattr(server, "EXTRA", ("not-installed",))
    with pytest.raises(InputError, match=r'needs not-installed.*bootstrap\.py.*"\.\[app\]"'):
        server.serve(0, browser=False)


def test_it_listens_on_loopback_only():
    with server.listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_a_taken_port_names_the_fix():
    with (
        socket.create_server(("127.0.0.1", 0)) as other,
        pytest.raises(InputError, match=r"is taken.*--port"),
    ):
        server.listen(other.getsockname()[1])


@pytest.mark.parametrize("port", [-1, 65536])
def test_an_impossible_port_is_refused(port):
    with pytest.raises(InputError, match="no port"):
        server.listen(port)
