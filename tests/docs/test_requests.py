"""Every request that the manual shows is run: JSON blocks, curl calls, commands and Python."""

import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli.commands import app
from tests.docs.pages import PAGES, ROOT, blocks, name_of
from tests.docs.quoting import is_printed
from tests.servers import running_server

SHOWN_URL = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):8000")
COMPUTING = ("solve", "simulate", "optimize", "sweep", "batch", "fit", "staff", "timeline", "models")
# What the manual calls the reader's own files of timings.
STAND_INS = ("timings.csv", "results.csv")

pytestmark = pytest.mark.slow


def shown(wanted):
    return [
        pytest.param(page, block, id=f"{name_of(page)}:{block.line}")
        for page in PAGES
        for block in blocks(page)
        if wanted(block)
    ]


def commands(block):
    """The words of each command in a shell block, up to any pipe or redirection."""
    pending = ""
    for line in block.text.replace("\\\n", " ").splitlines(keepends=True) if block.language == "sh" else ():
        pending += line
        try:
            words = shlex.split(pending, comments=True)
        except ValueError:
            continue
        pending = ""
        end = next((index for index, word in enumerate(words) if word in ("|", ">", "&")), len(words))
        if words:
            yield [Path(words[0]).name, *words[1:end]]


def computing_commands(block):
    return [words[1:] for words in commands(block) if words[0] == "sojourn" and words[1] in COMPUTING]


def curl_calls(block):
    routes = tuple(f"/v1/{name}" for name in COMPUTING)
    calls = [words for words in commands(block) if words[0] == "curl"]
    return [words for words in calls if any(word.partition("?")[0].endswith(routes) for word in words)]


def not_printed(page, block, output):
    """The lines that the manual shows right under a block, and that its output does not hold."""
    following = [other for other in blocks(page) if other.line > block.line][:1]
    if following and following[0].language == "text" and not following[0].lead.strip():
        return [line for line in following[0].text.splitlines() if not is_printed(line, output)]
    return []


@pytest.fixture(scope="module")
def server():
    with running_server() as server:
        yield server


@pytest.fixture
def folder(page, tmp_path, monkeypatch):
    """The reader's directory: the examples, some timings, and each file that the page says to save."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name in STAND_INS:
        (tmp_path / name).write_text(
            "elapsed\n" + "".join(f"{40 + 7 * (index % 13)}\n" for index in range(200))
        )
    for block in blocks(page):
        if names := re.findall(rf"(?<!\[)`([\w-]+\.{block.language})`", block.lead):
            (tmp_path / names[-1]).write_text(block.text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOJOURN_API_KEY", raising=False)


def operation_of(request):
    if "system" in request and "intervals" in request:
        return "timeline"
    if "requests" in request:
        return "batch"
    if "vary" in request:
        return "optimize" if "minimize" in request or "maximize" in request else "sweep"
    return "simulate" if "customers" in request or "seed" in request else "solve"


@pytest.mark.parametrize(
    ("page", "block"), shown(lambda block: block.language == "json" and '"system"' in block.text)
)
def test_a_request_is_answered(page, block):
    request = json.loads(block.text)
    reply = getattr(sojourn, operation_of(request))(request)
    assert all("error" not in result for result in reply.get("results", ()))
    assert "rows" not in reply or any("measures" in row for row in reply["rows"])


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(("page", "block"), shown(curl_calls))
def test_a_curl_call_is_answered(page, block, server):
    for words in curl_calls(block):
        given = list(itertools.pairwise(words))
        headers = dict(value.split(": ", 1) for flag, value in given if flag == "-H")
        body = next(
            (value for flag, value in given if flag in ("-d", "--data", "--data-binary", "--json")), ""
        )
        content = Path(body[1:]).read_bytes() if body.startswith("@") else body.encode()
        sent_as = "application/json" if "--json" in words else "application/x-www-form-urlencoded"
        route = next(word[word.index("/v1/") :] for word in words if "/v1/" in word)
        response = server.http.request(
            "POST" if body else "GET", route, content=content, headers={"Content-Type": sent_as} | headers
        )
        assert response.is_success, response.text


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(("page", "block"), shown(computing_commands))
def test_a_command_prints_what_is_shown(page, block, request):
    printed = ""
    for words in computing_commands(block):
        if "--url" in words:
            words[words.index("--url") + 1] = request.getfixturevalue("server").url
        result = CliRunner().invoke(app, words, env={"COLUMNS": "200"})
        assert result.exit_code == 0, result.output
        printed += result.output
    assert not_printed(page, block, printed) == []


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("page", "block"), shown(lambda block: block.language == "python" and "import sojourn" in block.text)
)
def test_python_prints_what_is_shown(page, block, request, capsys):
    code = block.text
    if "Client(" in code:
        url = request.getfixturevalue("server").url
        code = SHOWN_URL.sub(url, code).replace("Client()", f"Client({url!r})")
        assert code.count(f"Client({url!r}") + code.count(f'Client("{url}"') == code.count("Client(")
    exec(compile(code, f"{name_of(page)}:{block.line}", "exec"), {})
    assert not_printed(page, block, capsys.readouterr().out) == []
