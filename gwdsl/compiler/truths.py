"""true_values: the values that a model's data were simulated with."""

from gwdsl.compiler.calls import Call
from gwdsl.compiler.mathematics import Builtin
from gwdsl.compiler.tables import from_caller, passed_table
from gwdsl.compiler.values import Given, Table
from gwdsl.errors import fault
from gwdsl.io.tables import read_table
from gwdsl.syntax.imports import locate


def true_values(call: Call, path: Given) -> Table:
    """They are shown beside a result. They are no part of the data, so they have no hash."""
    scope, written = call.scope, path.of(str)
    with scope.recording(path.place):
        if (columns := from_caller(scope, scope.innermost, written)) is None:
            text = read_table(locate(written, path.place.source))
            titles = text.headers[0] if text.headers else [""]
            columns = {title: text.column(title) for title in titles}
        hashes = dict(scope.data_hashes)
        rows = passed_table(scope, written, columns, scope.innermost)
        if rows.axis.size != 1:
            message = f"{written} has {rows.axis.size} rows"
            raise fault(message, "give the names in one line, and their values in the next")
        titles = getattr(getattr(columns, "dtype", None), "names", None) or columns.keys()
        scope.truths |= {str(title): float(rows.read(title)[0]) for title in titles}
        scope.data_hashes = hashes
    return rows


TRUTHS: dict[str, Builtin] = {"true_values": true_values}
