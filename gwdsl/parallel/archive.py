"""Nested numbers, text and arrays as one NumPy zip file. Reading it runs no code."""

import io
import json
from typing import Any

import numpy as np


def packed(value: Any) -> bytes:
    arrays: dict[str, Any] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := str(len(arrays))] = item
            return {"array": name}
        if isinstance(item, dict):
            return {"dict": {key: plain(each) for key, each in item.items()}}
        if isinstance(item, list | tuple):
            return {type(item).__name__: [plain(each) for each in item]}
        return item.item() if isinstance(item, np.generic) else item

    outline, content = json.dumps(plain(value)).encode(), io.BytesIO()
    np.savez(content, outline=np.frombuffer(outline, np.uint8), **arrays)
    return content.getvalue()


def unpacked(content: bytes) -> Any:
    """ValueError if it is damaged: each member of the file has a checksum."""

    def rebuilt(item: Any) -> Any:
        match item:
            case {"array": name}:
                return arrays[name]
            case {"dict": entries}:
                return {key: rebuilt(each) for key, each in entries.items()}
            case {"list": entries}:
                return [rebuilt(each) for each in entries]
            case {"tuple": entries}:
                return tuple(rebuilt(each) for each in entries)
        return item

    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            # NumPy reads only as far as a header says, which would skip the checksum.
            if member := arrays.zip.testzip():
                raise ValueError(member)
            return rebuilt(json.loads(arrays["outline"].tobytes()))
    except Exception as exc:  # zipfile, NumPy and json have a dozen kinds between them
        raise ValueError("not an archive, or a damaged one") from exc
