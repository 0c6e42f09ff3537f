"""Lists covmap's public interface as plain data, and finds what a later listing has lost of an earlier one."""

import inspect
import json
from pathlib import Path

import typer
from helpers import lon_lat_at, plan, site_at, write_shapes
from shapely import box

import covmap
from covmap.cli.main import app

REQUIRED = "<required>"
# pydantic spells a limit in either way, depending on the validators around it.
LIMITS = {"lowest": ("ge", "gt", "minimum", "exclusiveMinimum"), "highest": ("le", "lt", "maximum", "exclusiveMaximum")}


def public_interface():
    """One entry for each thing that a user can name. Writes scratch files in the working folder."""
    return json.loads(json.dumps(dict([*_python_names(), *_commands(), *plan_keys(), *_catalogue()])))


def _python_names():
    fields = write_shapes("interface.gpkg", {"Field": box(0, 0, 90, 90)})
    small = plan(sites=[site_at(name="A"), site_at(90, name="B")], area__radius_km=0.3, area__fields=fields)
    log = Path("interface.csv")
    log.write_text("distance_km,path_loss_db\n1,120\n2,131\n3,138\n")
    # Attributes set in __init__ show only on an instance.
    coverage = covmap.run(small)
    covmap.run(covmap.load_plan(small, {"output.layers": "margin"})).write("interface")
    instances = {
        "Coverage": coverage,
        "Comparison": covmap.compare("interface", "interface"),
        "Link": covmap.link(small, "A", lon_lat_at(200)[::-1]),
        "Placement": covmap.place(covmap.load_plan(small, {"sites": None, "place.around_km": 0}), count=1),
        "Calibration": covmap.calibrate({}, log),
        "Plan": small,
    }
    yield from ((f"raster layer {name}", {}) for name in coverage.layer_names)
    for name in covmap.__all__:
        thing = getattr(covmap, name)
        if not inspect.isclass(thing):
            yield f"python {name}", signature_of(thing) if callable(thing) else {}
            continue
        ours = [base for base in thing.__mro__ if base.__module__.startswith("covmap")]
        foreign = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
        yield f"python {name}", {"bases": foreign}
        instance = instances.get(name)
        inherited = {member for base in thing.__mro__ if base not in ours for member in vars(base)}
        members = {member for base in ours for member in vars(base)} | set(getattr(instance, "__dict__", ()))
        for member in sorted(member for member in members - inherited if not member.startswith("_")):
            is_method = inspect.isroutine(inspect.getattr_static(thing, member, None))
            value = getattr(instance or thing, member)
            yield f"python {name}.{member}", signature_of(value) if is_method and callable(value) else {"value": True}


def signature_of(function):
    arguments = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        default = "<function>" if callable(each.default) else each.default
        is_needed = each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        arguments[each.name] = {"default": REQUIRED if is_needed else repr(default)}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            arguments[each.name]["position"] = position
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            arguments[each.name]["by_name"] = True
    return {"arguments": arguments}


def _commands():
    group = typer.main.get_command(app)
    for name, command in {"covmap": group, **group.commands}.items():
        arguments, position = {}, 0
        for each in command.params:
            default = str(each.default) if isinstance(each.default, Path) else each.default
            facts = {"default": REQUIRED if each.required else repr(default)}
            if getattr(each, "multiple", False) or getattr(each, "nargs", 1) == -1:
                facts["repeats"] = True
            if flags := [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]:
                arguments |= dict.fromkeys(flags, facts | {"takes_value": not each.is_flag})
            else:
                position += 1
                arguments[f"argument {position}"] = facts
        yield f"command {name}", {"arguments": arguments}


def plan_keys():
    schema = covmap.Plan.model_json_schema()

    def forms(node):
        node = schema["$defs"][node["$ref"].rsplit("/", 1)[1]] if "$ref" in node else node
        if "anyOf" in node:
            return [form for each in node["anyOf"] for form in forms(each)]
        named = node.get("additionalProperties")  # tables with names of the user's own, such as [device_types.NAME]
        inner = [node["items"]] if "items" in node else [named] if isinstance(named, dict) and "$ref" in named else []
        return [node, *(form for each in inner for form in forms(each))]

    def keys(table, prefix):
        for name, node in table["properties"].items():
            found = forms(node)
            facts = {"types": sorted({form["type"] for form in found if "type" in form})}
            for form in found:
                facts |= {limit: form[word] for limit, words in LIMITS.items() for word in words if word in form}
                if choices := form.get("enum", [form["const"]] if "const" in form else []):
                    facts["choices"] = facts.get("choices", []) + choices
                if "properties" in form:
                    yield from keys(form, f"{prefix}{name}.")
            if not isinstance(node.get("default"), dict):
                facts["default"] = REQUIRED if name in table.get("required", ()) else repr(node.get("default"))
            yield f"plan key {prefix}{name}", facts

    return keys(schema, "")


def _catalogue():
    for name, model in covmap.models().items():
        yield f"model {name}", {"facts": sorted(model), "environments": model["environments"], "keys": model["keys"]}
    for name, preset in covmap.presets().items():
        yield f"preset {name}", {"facts": sorted(preset)}


def breaks(then, now, where=""):
    """What worked with `then` and would not with `now`, in words. Additions and wider limits are no break."""
    found = []
    for key, old in then.items():
        path, new = f"{where} {key}".strip(), now.get(key)
        if key in LIMITS:
            if new is not None and (new > old if key == "lowest" else new < old):
                found.append(f"{path} narrowed from {old} to {new}")
        elif key not in now:
            if key != "choices":  # a key that lists no choices takes any
                found.append(f"{path} is gone")
        elif isinstance(old, dict):
            found += breaks(old, new, path)
            if key == "arguments":
                added = (name for name in new if name not in old and new[name]["default"] == REQUIRED)
                found += [f"{path} {name} is new and required" for name in added]
        elif isinstance(old, list):
            found += [f"{path} lost {each!r}" for each in old if each not in new]
        elif old not in (new, REQUIRED):
            found.append(f"{path} changed from {old} to {new}")
    return found
