"""The Language Server Protocol, over standard input and output."""

import asyncio
import os
import sys
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from gwdsl.editing import lookup
from gwdsl.editing.completion import completions
from gwdsl.editing.draft import Draft
from gwdsl.editing.findings import findings
from gwdsl.editing.vocabulary import Entry
from gwdsl.errors import Diagnostic, ModelError
from gwdsl.results.text import escaping
from gwdsl.syntax.formatting import formatted
from gwdsl.version import __version__

_PAUSE = 0.25  # s without typing, before a check starts
_KINDS = {
    "statement": types.CompletionItemKind.Keyword,
    "unit": types.CompletionItemKind.Unit,
    "distribution": types.CompletionItemKind.Class,
    "function": types.CompletionItemKind.Function,
    "constant": types.CompletionItemKind.Constant,
    "file": types.CompletionItemKind.File,
}


def serve() -> None:
    # Whatever a library prints must not corrupt the protocol's messages.
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _Session().server.start_io(stdout=channel)


class _Session:
    def __init__(self) -> None:
        self.server = LanguageServer("gwdsl", __version__, types.TextDocumentSyncKind.Full)
        self._checker = ThreadPoolExecutor(1)  # a check reads the data, so it must not block
        self._checks: dict[str, asyncio.Task[None]] = {}
        self._roles: dict[str, dict[str, str]] = {}
        for method, handler, options in (
            (types.TEXT_DOCUMENT_DID_OPEN, self._changed, None),
            (types.TEXT_DOCUMENT_DID_CHANGE, self._changed, None),
            (types.TEXT_DOCUMENT_DID_SAVE, self._saved, None),
            (types.TEXT_DOCUMENT_DID_CLOSE, self._closed, None),
            (types.TEXT_DOCUMENT_HOVER, self._hover, None),
            (types.TEXT_DOCUMENT_DEFINITION, self._definition, None),
            (types.TEXT_DOCUMENT_COMPLETION, self._completion, types.CompletionOptions(['"'])),
            (types.TEXT_DOCUMENT_FORMATTING, self._formatting, None),
        ):
            self.server.feature(method, options)(_plain(handler))

    def _draft(self, uri: str) -> Draft:
        path = to_fs_path(uri) if uri.startswith("file:") else None
        text = self.server.workspace.get_text_document(uri).source
        return Draft(text, Path(path) if path else None)

    def _cursor(self, params: types.TextDocumentPositionParams) -> tuple[Draft, int]:
        draft, at = self._draft(params.text_document.uri), params.position
        line = "".join(draft.lines[at.line : at.line + 1])
        column = bisect_left(range(len(line)), at.character, key=lambda c: self._units(line[:c]))
        return draft, draft.offset(at.line, column)

    def _units(self, text: str) -> int:
        """Most editors count in UTF-16."""
        return self.server.workspace.position_codec.client_num_units(text)

    def _range(self, draft: Draft, start: int, end: int) -> types.Range:
        ends = map(draft.position, (start, end))
        return types.Range(*(types.Position(n, self._units(draft.lines[n][:c])) for n, c in ends))

    def _changed(self, params: types.DidChangeTextDocumentParams) -> None:
        self._schedule(params.text_document.uri)

    def _saved(self, params: types.DidSaveTextDocumentParams) -> None:
        for uri in list(self._checks):  # any of them may import it
            self._schedule(uri)

    def _closed(self, params: types.DidCloseTextDocumentParams) -> None:
        if check := self._checks.pop(uri := params.text_document.uri, None):
            check.cancel()
        self._roles.pop(uri, None)
        self._publish(uri, [])

    def _schedule(self, uri: str) -> None:
        if uri in self._checks:
            self._checks[uri].cancel()
        self._checks[uri] = asyncio.ensure_future(self._check(uri))

    async def _check(self, uri: str) -> None:
        await asyncio.sleep(_PAUSE)
        draft, loop = self._draft(uri), asyncio.get_running_loop()
        found, checked = await loop.run_in_executor(self._checker, findings, draft)
        if checked:
            self._roles[uri] = lookup.roles(checked)
        self._publish(uri, [self._diagnostic(draft, each) for each in found])

    def _publish(self, uri: str, found: list[types.Diagnostic]) -> None:
        self.server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, found))

    def _diagnostic(self, draft: Draft, found: Diagnostic) -> types.Diagnostic:
        assert found.place
        return types.Diagnostic(
            range=self._range(draft, found.place.start, found.place.end),
            message=found.message + f"\nhint: {found.hint}" * bool(found.hint),
            severity=types.DiagnosticSeverity[found.severity.title()],
            source="gwdsl",
        )

    def _hover(self, params: types.TextDocumentPositionParams) -> types.Hover | None:
        known = self._roles.get(params.text_document.uri, {})
        entry = lookup.hover(*self._cursor(params), known)
        return types.Hover(_markup(entry)) if entry else None

    def _definition(self, params: types.TextDocumentPositionParams) -> types.Location | None:
        draft, offset = self._cursor(params)
        if not (place := lookup.definition(draft, offset)):
            return None
        uri = params.text_document.uri
        if place.source is not draft.source:
            path = Path(place.source.name).resolve()
            draft, uri = Draft(place.source.text, path), path.as_uri()
        return types.Location(uri, self._range(draft, place.start, place.end))

    def _completion(self, params: types.TextDocumentPositionParams) -> list[types.CompletionItem]:
        draft, offset = self._cursor(params)
        start, entries = completions(draft, offset)
        typed = self._range(draft, start, offset)
        return [
            types.CompletionItem(
                label=word,
                kind=_KINDS.get(entry.kind, types.CompletionItemKind.Variable),
                documentation=_markup(entry),
                sort_text=f"{rank:06}",
                text_edit=types.TextEdit(typed, word),
            )
            for rank, (word, entry) in enumerate(entries.items())
        ]

    def _formatting(self, params: types.DocumentFormattingParams) -> list[types.TextEdit]:
        draft = self._draft(params.text_document.uri)
        try:
            text = formatted(draft.source)
        except ModelError:  # the diagnostics say why
            return []
        whole = self._range(draft, 0, len(draft.source.text))
        return [types.TextEdit(whole, text)] if text != draft.source.text else []


def _plain(method: Any) -> Any:
    """pygls sets attributes on a handler, which a bound method does not allow."""
    return lambda params: method(params)


def _markup(entry: Entry) -> types.MarkupContent:
    fence = "`" * max(3, entry.form.count("`") + 1)  # so that nothing in a model can close it
    text = f"{fence}gwdsl\n{entry.form}\n{fence}\n{escaping.markdown(entry.meaning)}"
    return types.MarkupContent(types.MarkupKind.Markdown, text.strip())
