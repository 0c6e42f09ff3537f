"""The planner's routes. Each checks its request, calls the session or a job, and answers in JSON."""

import asyncio
import re
import shutil
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from covmap.errors import InputError, SilentWarningLog
from covmap.plan.key_types import Latitude, Longitude, Section
from covmap.plan.loading import checked
from covmap.plan.paths import portable_keys
from covmap.planner import jobs
from covmap.planner.editing.edits import Move, edit_from
from covmap.planner.editing.uploads import KINDS, Upload
from covmap.planner.live.pictures import Viewport, relief, shown_terrain
from covmap.planner.live.report import field_rows, field_shapes, spot_report
from covmap.planner.session import Session
from covmap.planner.tasks import BackgroundJob, CompileListener, SerialQueue, Superseded
from covmap.planner.web.guard import Guard, TooLarge, announced_files, json_of, receive_files

_STATIC = Path(str(files("covmap.planner") / "static"))
_LEAFLET = Path(str(files("js_lib_leaflet") / "static" / "js_lib_leaflet"))
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows' registry may say otherwise
_SCRATCH_PATH = re.compile(r"(?:[A-Za-z]:)?[\\/][^'\n]*?\.covmap-planner-\w+[\\/]\w+[\\/]?")


class _Spot(Section):
    lat: Latitude
    lon: Longitude
    site: str | None = None


class _Save(Section):
    overwrite: bool = False


class _Download(Section):
    what: Literal["geotiffs", "proposal"]


class Routes:
    def __init__(self, session: Session, key: str) -> None:
        self._session, self.key = session, key
        self._changes, self._pictures, self._reliefs, self._spots = (SerialQueue() for _ in range(4))
        self._job = BackgroundJob()
        self._compiling = CompileListener.watched()
        self._static = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*.*")}
        self._static |= {name: _LEAFLET / name for name in ("leaflet.js", "leaflet.css")}

    async def page(self, _: Request) -> Response:
        return HTMLResponse((_STATIC / "index.html").read_text("utf-8").replace("{{key}}", self.key))

    async def static(self, request: Request) -> Response:
        path = self._static.get(request.path_params["name"])
        if path is None or path.suffix not in _TYPES:
            return Response(status_code=404)
        return Response(re.sub(rb"//# sourceMappingURL=\S+", b"", path.read_bytes()), media_type=_TYPES[path.suffix])

    async def plan(self, _: Request) -> Any:
        return portable_keys(self._session.now.outcome.plan, self._session.file.path.parent)

    async def state(self, _: Request) -> Any:
        return await self._changed(self._session.open, {})

    async def status(self, _: Request) -> Any:
        session, job = self._session, self._job.task
        return {
            "revision": session.now.revision,
            "unsaved": session.file.is_unsaved(session.now.draft),
            "changedOnDisk": session.file.has_changed_on_disk(),
            "progress": self._compiling.status or (job and job.status) or session.task.status,
        }

    async def shapes(self, _: Request) -> Any:
        return {"shapes": await self._pictures.run(lambda: field_shapes(self._session.now.outcome.fields))}

    async def basemaps(self, _: Request) -> Any:
        from covmap.export.pages.web_map import online_basemaps

        found = online_basemaps(self._session.now.outcome.plan.output.given())
        return {"basemaps": [basemap._asdict() for basemap in found]}

    async def edit(self, request: Request) -> Any:
        keys = await json_of(request)
        viewport, session = {"viewport": keys.pop("viewport", None)}, self._session
        others: dict[str, Callable[[], None]] = {
            "undo": lambda: session.step(-1),
            "redo": lambda: session.step(1),
            "reload": session.reload,
            "retry": session.retry,
            "accept": session.accept,
        }
        if str(keys.get("do")) in others:
            return await self._changed(others[keys["do"]], viewport)
        edit = edit_from(keys)
        return await self._changed(
            lambda: session.edit(edit.apply), viewport, edit.id if isinstance(edit, Move) else None
        )

    async def preview(self, request: Request) -> Any:
        keys = await json_of(request)
        viewport = _viewport_in(keys)
        move = checked(Move, {key: value for key, value in keys.items() if key != "viewport"}, "The move")

        def work() -> Any:
            with self._session.task.running():
                return self._session.preview(move.id, move.lat, move.lon, viewport)

        return await self._changes.run(work, coalesce_by="preview")

    async def picture(self, request: Request) -> Any:
        viewport = _viewport_in(await json_of(request))
        return await self._pictures.run(lambda: {"picture": self._session.picture(viewport)}, coalesce_by="picture")

    async def relief(self, request: Request) -> Any:
        viewport = _viewport_in(await json_of(request))

        def work() -> Any:
            ground = shown_terrain(self._session.now.outcome)
            return {"picture": ground and relief(*ground, viewport)}

        return await self._reliefs.run(work, coalesce_by="relief")

    async def spot(self, request: Request) -> Any:
        spot = checked(_Spot, await json_of(request), "The spot")
        return await self._spots.run(
            lambda: spot_report(self._session.now.outcome, spot.lat, spot.lon, spot.site), "spot"
        )

    async def upload(self, request: Request) -> Any:
        kind, pin = request.query_params.get("kind", "auto"), request.query_params.get("id", "")
        if kind not in KINDS:
            raise InputError(f"A file's kind is one of {', '.join(KINDS)}.")
        announced, folder, warnings = announced_files(request), self._session.scratch.new_folder(), SilentWarningLog()
        dropped = Upload(folder, kind, int(pin) if re.fullmatch(r"[0-9]{1,9}", pin) else None, warnings)
        try:
            await receive_files(request, announced, folder)
            answer = await self._changed(lambda: self._session.edit(dropped.apply), {})
            return answer | {"messages": [_plain(warning.text) for warning in warnings]}
        finally:
            if not any(Path(each.keys.get("pattern", "")).parent == folder for each in self._session.now.draft.pins):
                shutil.rmtree(folder, ignore_errors=True)

    async def save(self, request: Request) -> Any:
        overwrite = checked(_Save, await json_of(request), "The request").overwrite
        return await self._changes.run(
            lambda: {"messages": [self._session.save(overwrite)], "state": self._session.state()}
        )

    async def suggest(self, request: Request) -> Any:
        goal = checked(jobs.Goal, await json_of(request), "The goal")
        now = await self._changes.run(lambda: self._session.now)
        found = await self._job.run(
            "Suggesting gateways", lambda progress: jobs.suggestion(now.outcome, goal, progress)
        )
        draft, outcome = await self._changes.run(lambda: self._session.suggest(found["sites"], now.revision))
        return found | {
            "revision": now.revision,
            "sites": [{**pin.keys, "pattern": None} for pin in draft.pins[len(now.draft.pins) :]],
            "shortFields": [row["index"] for row in field_rows(outcome) if row.get("covered_fraction", 0) < 1],
            "coveredFraction": outcome.map and outcome.map.summary["covered_fraction"],
        }

    async def download(self, request: Request) -> Any:
        what = checked(_Download, await json_of(request), "The download").what
        await self._changed(self._session.open, {})
        outcome, stem, folder = (
            self._session.now.outcome,
            self._session.file.path.stem,
            self._session.scratch.new_folder(),
        )
        path = await self._job.run(
            "Preparing the download", lambda progress: jobs.download(outcome, what, stem, folder, progress)
        )
        return FileResponse(
            path, filename=path.name, background=BackgroundTask(shutil.rmtree, folder, ignore_errors=True)
        )

    async def cancel(self, _: Request) -> Any:
        (self._job if self._job.task else self._session.task).cancel()
        return {}

    async def _changed(self, change: Callable[[], None], keys: dict[str, Any], coalesce_by: int | None = None) -> Any:
        """The state after a change, with its picture if the request says what the page looks at."""
        viewport = _viewport_in(keys) if keys.get("viewport") else None

        def work() -> Any:
            with self._session.task.running():
                change()
                return {"state": self._session.state()} | (
                    {"picture": self._session.picture(viewport)} if viewport else {}
                )

        return await self._changes.run(work, coalesce_by)


def planner_app(own: Routes, port: int) -> ASGIApp:
    routes = [Route("/", own.page), Route("/static/{key}/{name:path}", own.static)]
    for method, names in (
        ("GET", "plan state status shapes basemaps"),
        ("POST", "edit preview picture relief spot upload save suggest download cancel"),
    ):
        routes += [Route(f"/api/{name}", _answering(getattr(own, name)), methods=[method]) for name in names.split()]
    return Guard(Starlette(routes=routes), own.key, port)


def _answering(route: Callable[[Request], Awaitable[Any]]) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        try:
            found = await route(request)
            return found if isinstance(found, Response) else JSONResponse(found)
        except (Superseded, ClientDisconnect):
            return JSONResponse({"stale": True})
        except asyncio.CancelledError:  # by Ctrl-C
            return JSONResponse({"error": "The planner has stopped.", "kind": "Stopped"}, 503)
        except (InputError, OSError, MemoryError) as error:
            # A browser logs every 4xx as an error, and a mistyped height is none of the page's.
            status = 200 if "quiet" in request.query_params else 413 if isinstance(error, TooLarge) else 400
            return JSONResponse({"error": _plain(str(error)) or "Out of memory.", "kind": type(error).__name__}, status)

    return answer


def _viewport_in(keys: dict[str, Any]) -> Viewport:
    if not isinstance(keys.get("viewport"), dict):
        raise InputError("The request needs the viewport that the page shows.")
    return checked(Viewport, keys["viewport"], "The viewport")


def _plain(message: str) -> str:
    """A dropped file is known by its name, not by where it waits."""
    return _SCRATCH_PATH.sub("", message)
