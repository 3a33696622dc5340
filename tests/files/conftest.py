import pytest
from trial import FORMULA

from nptest_r._cli import _parser, _request, main
from nptest_r._files.reader import read_table


@pytest.fixture
def run(tmp_path, capsys):
    def call(content, *options, formula=FORMULA, command="test"):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main([command, str(path), formula, *options])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def read(tmp_path):
    """The columns that the command would analyse, and its notes."""

    def call(content, formula, *options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "data"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        request = _request(_parser().parse_args(["test", str(path), formula, *options]))
        return read_table(path, request), " ".join(request.notes)

    return call
