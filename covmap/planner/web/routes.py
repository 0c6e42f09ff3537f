"""The planner's routes. Each checks its request, calls the session or a job, and answers in JSON."""

import asyncio
import re
import shutil
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from covmap.errors import InputError, SilentWarningLog
from covmap.plan.key_types import Section
from covmap.plan.loading import checked
from covmap.plan.paths import portable_keys
from covmap.planner import jobs
from covmap.planner.editing.draft import new_id
from covmap.planner.editing.edits import Change, MoveSite, Name, edit_from
from covmap.planner.editing.settings import page_text
from covmap.planner.editing.uploads import AddUploaded, UploadKeys, UploadQuestion, read_upload
from covmap.planner.live.pictures import Viewport, full_picture, relief, shown_terrain
from covmap.planner.live.report import SpotKeys, shapes_report, spot_report
from covmap.planner.session import Session
from covmap.planner.tasks import Cancelled, CompileListener, SerialQueue, Superseded
from covmap.planner.web.guard import Guard, TooLarge, announced_files, json_of, receive_files

_STATIC = Path(str(files("covmap.planner") / "static"))
_LEAFLET = Path(str(files("js_lib_leaflet") / "static" / "js_lib_leaflet"))
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows' registry may say otherwise


class _Save(Section):
    overwrite: bool = False


class _Correction(Section):
    source: Literal["readings", "log"]
    device_type: Name | None = None


class _Download(Section):
    what: Literal["geotiffs", "proposal"]


class Routes:
    def __init__(self, session: Session, key: str) -> None:
        self._session, self.key = session, key
        self._job, self._changes, self._reliefs, self._spots = (SerialQueue() for _ in range(4))
        self._pictures, self._uploads, self._recovery = (SerialQueue() for _ in range(3))
        self._answers: dict[object, asyncio.Future] = {}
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
        now = self._session.now
        return portable_keys(await self._pictures.run(lambda: now.file.plan_of(now.draft)), now.file.path.parent)

    async def state(self, _: Request) -> Any:
        with suppress(Cancelled):
            return await self._changed(self._session.complete)
        return await self._changed(lambda: None)

    async def status(self, _: Request) -> Any:
        status, job = self._session.status(), self._job.task
        if status["isMissing"]:  # the page now holds the only copy
            await self._recovery.run(self._session.keep_recovery)
        stages = (queue.task.status for queue in self._slow_queues if queue.task)
        return status | {
            "job": job and job.title,
            "progress": self._compiling.status or next(filter(None, stages), None),
        }

    async def shapes(self, _: Request) -> Any:
        shown = self._session.now.shown
        return {"shapes": await self._pictures.run(lambda: shapes_report(shown.draft, shown.outcome))}

    async def basemaps(self, _: Request) -> Any:
        from covmap.export.pages.web_map import online_basemaps

        found = online_basemaps(self._session.now.outcome.plan.output.given())
        return {"basemaps": [basemap._asdict() for basemap in found]}

    async def edit(self, request: Request) -> Any:
        """With `later`, it answers at once with a ticket, since a browser keeps only a few requests waiting."""
        keys = await json_of(request)
        viewport = _viewport_in(keys) if "viewport" in keys else None
        is_for_later, answer = keys.pop("later", False), asyncio.ensure_future(self._edit(keys, viewport))
        if not is_for_later:
            return await answer
        self._answers[ticket := new_id()] = answer
        return {"ticket": ticket}

    async def answer(self, request: Request) -> Any:
        ticket = (await json_of(request)).get("ticket")
        if not isinstance(ticket, int) or ticket not in self._answers:
            raise InputError("No change has that ticket.")
        return await self._answers.pop(ticket)

    async def preview(self, request: Request) -> Any:
        viewport = _viewport_in(keys := await json_of(request))
        move = checked(MoveSite, keys, "The move")
        return await self._changes.run(lambda: self._session.preview(move.id, move.lat, move.lon, viewport), "preview")

    async def picture(self, request: Request) -> Any:
        viewport = _viewport_in(await json_of(request))
        picture = await self._pictures.run(lambda: full_picture(self._session.now.shown.outcome, viewport), "picture")
        return {"picture": picture}

    async def relief(self, request: Request) -> Any:
        viewport = _viewport_in(await json_of(request))

        def work() -> Any:
            terrain = shown_terrain(self._session.now.shown.outcome)
            return {"picture": terrain and relief(*terrain, viewport)}

        return await self._reliefs.run(work, "relief")

    async def spot(self, request: Request) -> Any:
        spot, shown = checked(SpotKeys, await json_of(request), "The spot"), self._session.now.shown
        return await self._spots.run(lambda: spot_report(shown.draft, shown.outcome, spot), "spot")

    async def upload(self, request: Request) -> Any:
        query, session, warnings = request.query_params, self._session, SilentWarningLog()
        given = {key: query[key] for key in UploadKeys.model_fields if query.get(key)}
        keys = checked(UploadKeys, given | {"kinds": query.getlist("kinds")}, "The request")
        announced, folder = announced_files(request), session.scratch.new_folder()
        try:
            await receive_files(request, announced, folder)
            change = await self._uploads.run(lambda: read_upload(folder, keys, session.now.outcome.plan, warnings))
            log = change.log if isinstance(change, AddUploaded) else None
            answer = await (
                self._changed(session.open) if change == AddUploaded(log=log) and log else self._applied(change)
            )
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if log:
            session.survey.log, session.survey.health = log, None
        return answer | {
            "isLog": bool(log),
            "messages": [page_text(each.text) for each in warnings if each.level == "warning"],
        }

    async def save(self, request: Request) -> Any:
        overwrite = checked(_Save, await json_of(request), "The request").overwrite
        message = await self._changes.run(lambda: self._session.save(overwrite))
        return await self._changed(lambda: None) | {"messages": [message]}

    async def suggest(self, _: Request) -> Any:
        await self._run_job("Suggesting gateways", jobs.suggest_gateways, suggests=True)
        return await self._changed(lambda: None)

    async def correct(self, request: Request) -> Any:
        keys = checked(_Correction, await json_of(request), "The request")
        job = partial(jobs.suggest_correction, source=keys.source, device_type=keys.device_type or None)
        await self._run_job("Correcting the map", job, suggests=True)
        return await self._changed(lambda: None)

    async def health(self, _: Request) -> Any:
        await self._run_job("Checking the network's health", jobs.check_health)
        return await self._changed(lambda: None)

    async def download(self, request: Request) -> Any:
        what, folder = (
            checked(_Download, await json_of(request), "The download").what,
            self._session.scratch.new_folder(),
        )
        job = partial(jobs.download, what=what, folder=folder, warnings=(warnings := SilentWarningLog()))
        path = await self._run_job("Preparing the download", job)
        told = {"X-Warning": quote(" ".join(page_text(each.text) for each in warnings))}
        cleanup = BackgroundTask(shutil.rmtree, folder, ignore_errors=True)
        return FileResponse(path, headers=told, filename=path.name, background=cleanup)

    async def cancel(self, _: Request) -> Any:
        for queue in [self._job] if self._job.task else self._slow_queues:
            queue.cancel()
        return {}

    @property
    def _slow_queues(self) -> list[SerialQueue]:
        return [self._job, self._changes, self._reliefs, self._spots, self._uploads]

    async def _edit(self, keys: dict[str, Any], viewport: Viewport | None) -> Any:
        session, kind, name = self._session, str(keys.get("do")), str(keys.get("name", "")).strip()
        if kind in ("accept", "reject"):
            suggestion = session.suggestion(keys.get("id"))
            self._job.cancel()
            return await (
                self._applied(suggestion, viewport) if kind == "accept" else self._changed(session.reject, viewport)
            )
        boxes = keys["keys"] if isinstance(keys.get("keys"), dict) else {}
        commands: dict[str, Callable[[], None]] = {
            "reload": session.reload,
            "retry": session.retry,
            "restore": lambda: session.restore(name, keys.get("confirmed") is True),
            "discard": lambda: session.copies.remove(name),
            "keep-option": lambda: session.keep_option(name),
            "add-reading": lambda: session.survey.add_reading(boxes),
            "remove-reading": lambda: session.survey.remove_reading(boxes),
        }
        if kind in commands:
            return await self._changed(commands[kind], viewport)
        return await self._applied({"undo": -1, "redo": 1}.get(kind) or edit_from(keys), viewport)

    async def _applied(self, change: Change | int, viewport: Viewport | None = None) -> Any:
        """The recovery copy has the change while it waits, and keeps it if the server stops first."""
        session, ticket = self._session, object()
        session.pending[ticket] = change
        recovery = asyncio.ensure_future(self._recovery.run(session.keep_recovery))

        def work() -> None:
            session.edit(ticket)
            session.pending.pop(ticket, None)

        try:
            return await self._changed(work, viewport, change.id if isinstance(change, MoveSite) else None)
        except Exception:
            session.pending.pop(ticket, None)
            await asyncio.gather(recovery, self._recovery.run(session.keep_recovery))
            raise

    async def _changed(
        self, change: Callable[[], None], viewport: Viewport | None = None, coalesce_by: Hashable = None
    ) -> Any:
        """The state after a change, with its picture if the request says what the page looks at."""
        session = self._session

        def work() -> Any:
            change()
            return {"state": session.state(), "picture": viewport and full_picture(session.now.shown.outcome, viewport)}

        answer = await self._changes.run(work, coalesce_by)
        await self._recovery.run(session.keep_recovery)
        return answer

    async def _run_job(self, title: str, job: Callable[[Session], Any], suggests: bool = False) -> Any:
        """After the changes that came before it. It goes on if its page is closed, and any page can cancel it."""
        await self._changes.run(self._session.open)
        if self._job.task:
            raise InputError("Another job is still running. Wait for it, or cancel it.")
        if suggests:
            self._session.reject()
        return await self._job.run(lambda: job(self._session), title=title)


def planner_app(own: Routes, port: int) -> ASGIApp:
    routes = [Route("/", own.page), Route("/static/{key}/{name:path}", own.static)]
    for method, names in (
        ("GET", "plan state status shapes basemaps"),
        ("POST", "edit answer preview picture relief spot upload save suggest correct health download cancel"),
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
            refusal: dict[str, Any] = {"error": page_text(str(error)) or "Out of memory.", "kind": type(error).__name__}
            if isinstance(error, UploadQuestion):
                refusal["parts"] = [part | {"problem": page_text(part["problem"] or "")} for part in error.parts]
            return JSONResponse(refusal, status)

    return answer


def _viewport_in(keys: dict[str, Any]) -> Viewport:
    """Takes it out of the keys."""
    if not isinstance(viewport := keys.pop("viewport", None), dict):
        raise InputError("The request needs the viewport that the page shows.")
    return checked(Viewport, viewport, "The viewport")
