"""A real client's session with `gwdsl lsp`, over its standard input and output."""

import asyncio
import sys

import pytest

pytest.importorskip("pygls")
from lsprotocol import types as t  # noqa: E402
from pygls.lsp.client import LanguageClient  # noqa: E402

from gwdsl.cli.main import main  # noqa: E402

# 𝓜 takes two units of UTF-16.
FAULTY = 'import "priors é.gw"\r\nlet 𝓜 =  2 * widht\r\nobserve 1 ~ Normal(0, 𝓜)\r\n'
HINTED = FAULTY.replace("widht", "width")


def span(line, start, end):
    return t.Range(t.Position(line, start), t.Position(line, end))


async def session(folder):
    (priors := folder / "priors é.gw").write_text("# Of the noise.\nparam width ~ Uniform(1, 2)\n")
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(t.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda p: published.put_nowait(p))
    await client.start_io(sys.executable, "-m", "gwdsl", "lsp", "--stdio")
    try:
        await client.initialize_async(t.InitializeParams(t.ClientCapabilities()))
        client.initialized(t.InitializedParams())
        await asyncio.wait_for(edit(client, published, priors), 120)
    finally:
        await client.shutdown_async(None)
        client.exit(None)
        await client.stop()
    assert client._server.returncode == 0


async def edit(client, published, priors):
    uri = priors.with_name("never saved.gw").as_uri()
    document, cursor = t.TextDocumentIdentifier(uri), t.Position(1, 16)
    item = t.TextDocumentItem(uri, "gwdsl", 1, FAULTY)
    client.text_document_did_open(t.DidOpenTextDocumentParams(item))
    (found,) = (await published.get()).diagnostics
    assert found.range == span(1, 14, 19) and found.severity == t.DiagnosticSeverity.Error
    assert found.message == "widht is not declared\nhint: did you mean width?"

    offers = await client.text_document_completion_async(t.CompletionParams(document, cursor))
    edits = {each.label: each.text_edit for each in offers}
    assert edits["width"] == t.TextEdit(span(1, 14, 16), "width")

    change = t.TextDocumentContentChangeWholeDocument(HINTED)
    version = t.VersionedTextDocumentIdentifier(version=2, uri=uri)
    client.text_document_did_change(t.DidChangeTextDocumentParams(version, [change]))
    assert not (await published.get()).diagnostics

    hover = await client.text_document_hover_async(t.HoverParams(document, cursor))
    shown = "```gwdsl\nparam width ~ Uniform(1, 2)\n```\nOf the noise. Sampled."
    assert hover.contents.value == shown
    for position, target in ((cursor, span(1, 6, 11)), (t.Position(0, 10), span(0, 0, 0))):
        place = await client.text_document_definition_async(t.DefinitionParams(document, position))
        assert place == t.Location(priors.as_uri(), target)

    request = t.DocumentFormattingParams(document, t.FormattingOptions(4, True))
    (whole,) = await client.text_document_formatting_async(request)
    assert whole.new_text == HINTED.replace("  ", " ").replace("\r", "")
    assert whole.range == t.Range(t.Position(0, 0), t.Position(3, 0))

    priors.write_text("param width ~ Uniform(1, 2\n")
    saved = t.TextDocumentIdentifier(priors.as_uri())
    client.text_document_did_save(t.DidSaveTextDocumentParams(saved))
    (found,) = (await published.get()).diagnostics
    assert found.range == span(0, 0, 20) and "never closed" in found.message

    client.text_document_did_close(t.DidCloseTextDocumentParams(document))
    assert not (await published.get()).diagnostics


@pytest.mark.slow(ci=True)
def test_a_session(tmp_path):
    asyncio.run(session(tmp_path))


def test_without_pygls_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygls", None)
    assert main(["lsp"]) == 2 and "pip install pygls" in capsys.readouterr().err
