"""What gets in: only the planner's own page, by its key, Host and Origin, and only bodies within the limits.

There is no cookie, since a browser sends those to every port of a host.


There is no cookie, since a browser sends those to every port of a host.
"""

import json
import secrets
from pathlib import Path
from typing import Any

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection, Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from covmap.errors import InputError
from covmap.planner.editing.uploads import MOST_BYTES, MOST_FILES, checked_file_name

_HEADERS = {
    # Pictures may come from anywhere, for the online basemaps that the user switches on.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: https: http:; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "strict-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, key: str, port: int) -> None:
        self._app, self._key = app, key.encode()
        self._hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(HTTPConnection(scope))
        await (PlainTextResponse(refusal, 403) if refusal else self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> str | None:
        host = request.headers.get("host", "")
        if host not in self._hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The planner answers only its own page."
        steps = request.scope["path"].split("/")
        # Modules import each other by relative paths, which keep a folder but lose a query.
        key = steps[2] if steps[1:2] == ["static"] and len(steps) > 2 else request.query_params.get("key", "")
        if not secrets.compare_digest(key.encode(errors="replace"), self._key):
            return "Open the whole address that covmap serve printed, with its key."
        return None


_MOST_JSON_BYTES = 1_000_000


class TooLarge(InputError):
    pass


async def json_of(request: Request) -> dict[str, Any]:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MOST_JSON_BYTES:
            raise TooLarge("The request is too large.")
    try:
        keys = json.loads(body or b"{}")
        json.dumps(keys, ensure_ascii=False).encode()  # half a surrogate pair could be neither shown nor saved
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):
        raise InputError("The request should be a JSON object.")
    return keys


def announced_files(request: Request) -> dict[str, int]:
    """The query has a `name` and a `size` for each file, and the body their bytes, one after another."""
    names, sizes = request.query_params.getlist("name"), request.query_params.getlist("size")
    if not 0 < len(set(names)) == len(names) == len(sizes) <= MOST_FILES:
        raise InputError(f"Drop from 1 to {MOST_FILES} files at a time, each with a name of its own.")
    if not all(size.isdecimal() and len(size) < 20 for size in sizes):
        raise InputError("Each file needs its size.")
    files = {checked_file_name(name): int(size) for name, size in zip(names, sizes, strict=True)}
    if max(sum(files.values()), int(request.headers.get("content-length", 0))) > MOST_BYTES:
        raise TooLarge(
            f"The planner takes files of up to {MOST_BYTES / 1e6:g} MB. Export only the part that you need. For a "
            "larger set of lidar or terrain, start it with covmap serve --dem FOLDER."
        )
    return files


async def receive_files(request: Request, files: dict[str, int], folder: Path) -> None:
    chunks, held = request.stream(), b""
    for name, left in files.items():
        with (folder / name).open("xb") as file:
            while left:
                if not (held := held or await anext(chunks, b"")):
                    raise InputError(f"{name} did not arrive whole. Drop it again.")
                left, held = left - file.write(held[:left]), held[left:]
