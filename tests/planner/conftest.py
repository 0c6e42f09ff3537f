"""A small farm, and the planner's server on a thread of this process."""

import http.client
import json
import socket
import threading
from pathlib import Path
from urllib.parse import urlencode

import pytest
import shapely
import uvicorn
from helpers import hills, lon_lat_at, wait_until, write_dem, write_shapes

from covmap.planner.session import Session
from covmap.planner.web.routes import Routes, planner_app

KEY = "the-key"
PLAN = """\
# The home farm
format_version = 1

# On the silo
[[sites]]
name = "Silo"   # the tall one
lat = {0[1]:.6f}
lon = {0[0]:.6f}
height_m = "40 ft"

# By the barn
[[sites]]
name = "Barn"
lat = {1[1]:.6f}
lon = {1[0]:.6f}

# Surveyed in 2024
[terrain]
dem = "dem.tif"

[radio]
spreading_factor = 7    # to spare the batteries
fade_margin_db = 20

[area]
radius_km = 2.5
fields = "fields.gpkg"
"""


@pytest.fixture
def farm():
    write_dem("dem.tif", hills)
    squares = {"North": (0, 1500), "East": (2200, 0), "West": (-2400, -600), "Far": (3500, 3500)}
    write_shapes("fields.gpkg", {name: shapely.Point(at).buffer(300, 2) for name, at in squares.items()})
    Path("plan.toml").write_text(PLAN.format(lon_lat_at(-900, 0), lon_lat_at(1200, 600)))
    return Path("plan.toml")


class Served:
    def __init__(self, path, dem):
        self.session, listener = Session(Path(path), dem), socket.create_server(("127.0.0.1", 0))
        self.port = listener.getsockname()[1]
        self.address = f"http://127.0.0.1:{self.port}/?key={KEY}"
        self.routes = Routes(self.session, KEY)
        config = uvicorn.Config(planner_app(self.routes, self.port), log_config=None, lifespan="off", ws="none")
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        wait_until(lambda: self._server.started)

    def stop(self):
        self._server.should_exit = True
        self._thread.join()

    def request(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        connection.request(method, path, body, headers or {})
        with connection.getresponse() as response:
            answer = response.status, response.read()
        connection.close()
        return answer

    def get(self, route):
        return json.loads(self.request("GET", f"/api/{route}?key={KEY}")[1])

    def post(self, route, **keys):
        return json.loads(self.request("POST", f"/api/{route}?key={KEY}", json.dumps(keys))[1])

    def edit(self, do, **keys):
        answer = self.post("edit", do=do, **keys)
        assert "error" not in answer, answer
        return answer["state"]

    def upload(self, files, **query):
        sizes = [pair for name, data in files.items() for pair in (("name", name), ("size", len(data)))]
        path = f"/api/upload?{urlencode([('key', KEY), *query.items(), *sizes], doseq=True)}"
        return json.loads(self.request("POST", path, b"".join(files.values()))[1])

    @property
    def state(self):
        return self.get("state")["state"]

    def id_of(self, name):
        return next(site["id"] for site in self.state["sites"] if site["keys"]["name"] == name)

    def field_id(self, name):
        return next(row["id"] for row in self.state["fields"] if row["name"] == name)


@pytest.fixture
def serve():
    started = []

    def start(path="plan.toml", dem=None):
        started.append(Served(path, dem))
        return started[-1]

    yield start
    for each in started:
        each.stop()
