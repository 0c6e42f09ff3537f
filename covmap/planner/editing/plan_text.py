"""Changing a plan's text, and keeping its comments and layout.

Each table is edited by itself, since tomlkit files the comments above a header under the table before it, and would
move or delete them with that one.
"""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit
from tomlkit.items import Array

from covmap.plan.toml_text import strict_toml

KeyPath = tuple[str, ...]
_OFF = "#off "
_HEADER = re.compile(r"""\s*\[\[?(?:[\w. -]|"(?:\\.|[^"\\])*"|'[^']*')+\]\]?\s*(#.*)?$""")


def with_off_sites(text: str) -> str:
    """covmap 0.2 switched a site off by starting its lines with `#off`. This gives it `enabled = false` instead."""
    lines, is_off = [], False
    for line in text.split("\n"):
        if re.match(rf"{_OFF}\s*\[\[\s*[\"']?sites", line):
            lines += [line.removeprefix(_OFF), "enabled = false"]
            is_off = True
        else:
            is_off = is_off and not _HEADER.match(line)
            is_toml = is_off and re.match(rf"""{_OFF}\s*([\w"']+\s*=|["'\]])""", line)
            lines.append(line.removeprefix(_OFF) if is_toml else line)
    return "\n".join(lines)


def edited(text: str, old: Mapping[str, Any], new: Mapping[str, Any], site_places: Sequence[int | None] = ()) -> str:
    """`text`, which holds the keys `old`, changed to hold `new`.

    `site_places` has each new site's index among the old ones, where that is known.
    """
    document = _Document(strict_toml(text.rstrip("\n") + "\n"), site_places)
    document.change((), old, new)
    return "".join(block.body + block.tail for block in document.blocks).lstrip("\n")


@dataclass(eq=False)
class _Block:
    path: KeyPath
    """Of its table. Empty for the keys above the first header."""
    body: str
    tail: str = ""
    """The comments and blank lines that follow it."""

    def parsed(self, path: KeyPath) -> tuple[Any, Any, KeyPath]:
        """Its document, the deepest table on `path` that it has, and the rest of the path."""
        table: Any
        document = table = tomlkit.parse(self.body)
        while path and path[0] in table:
            table, path = table[path[0]], path[1:]
            table = table[0] if isinstance(table, list) else table
        return document, table, path

    def rewrite(self, document: Any) -> None:
        self.body = (text := tomlkit.dumps(document).rstrip("\n")) and f"{text}\n"


class _Document:
    def __init__(self, text: str, site_places: Sequence[int | None]) -> None:
        self.blocks, self._site_places = [_Block((), "")], site_places
        for line in text.split("\n")[:-1]:
            last, is_header = self.blocks[-1], _HEADER.match(line)
            is_between_keys = (is_header or line.strip()[:1] in ("", "#")) and _is_whole(last.body)
            if is_between_keys and is_header:
                self.blocks.append(_Block(_path_of(tomllib.loads(line)), f"{line}\n"))
            elif is_between_keys:
                last.tail += f"{line}\n"
            else:
                last.body, last.tail = f"{last.body}{last.tail}{line}\n", ""

    def change(self, path: KeyPath, old: Any, new: Any) -> None:
        if old == new:
            return
        if isinstance(new, list) and new and isinstance(new[0], Mapping):
            self._change_array(path, old if isinstance(old, list) else [], new)
        elif isinstance(new, Mapping):
            if not new:
                self._put(path, {})
            for key in {**new, **(old or {})}:
                self.change((*path, key), (old or {}).get(key), new.get(key))
        else:
            for block in [each for each in self.blocks if each.path[: len(path)] == path]:
                self._remove(block)
            self._put(path[:-1], {path[-1]: new})

    def _holder(self, path: KeyPath) -> _Block:
        return max((each for each in self.blocks if each.path == path[: len(each.path)]), key=lambda b: len(b.path))

    def _put(self, path: KeyPath, keys: Mapping[str, Any]) -> None:
        """Into the table at `path`, which is made if it is needed."""
        block = self._holder(path)
        document, table, missing = block.parsed(path)
        if missing and None in keys.values():
            return
        if missing and len(path) - len(missing) == len(block.path):
            block = self._insert(self._last_near(path), path, f"[{_dotted(path)}]\n")
            document, table, missing = block.parsed(path)
        for key in missing:  # within an inline table or dotted keys, which no header may extend
            table[key] = tomlkit.inline_table()
            table = table[key]
        _set_all(table, keys)
        block.rewrite(document)

    def _change_array(self, path: KeyPath, old: list[Any], new: list[Any]) -> None:
        places = _places(old, new, self._site_places if path == ("sites",) else ())
        blocks = [block for block in self.blocks if block.path == path]
        holder = self._holder(path[:-1])
        document, table, missing = holder.parsed(path[:-1])
        listed = None if missing else table.get(path[-1])
        if isinstance(listed, Array):
            _change_inline(listed, old, new, places)
            return holder.rewrite(document)
        if not missing and len(path) - 1 > len(holder.path):
            return self._put(path[:-1], {path[-1]: [_inline(keys) for keys in new]})
        if listed is not None:  # a file's name
            self._put(path[:-1], {path[-1]: None})
            holder.body += f"{listed.trivia.comment}\n" if listed.trivia.comment else ""
        before = self.blocks[self.blocks.index(blocks[0]) - 1] if blocks else self._last_near(path)
        staying = _increasing(places)
        for keys, place in zip(new, places, strict=True):
            body = f"[[{_dotted(path)}]]\n" if place is None else blocks[place].body
            before = blocks[place] if place is not None and place in staying else self._insert(before, path, body)
            if changes := _differences({} if place is None else old[place], keys):
                document, table, _ = before.parsed(path)
                _set_all(table, changes)
                before.rewrite(document)
        for place in set(range(len(blocks))) - staying:
            self._remove(blocks[place])

    def _last_near(self, path: KeyPath) -> _Block:
        """The block after which a new table belongs: its section's last, or else the last before the sites."""
        same = [each for each in self.blocks if each.path[:1] == path[:1]]
        others = [each for each in self.blocks[1:] if "sites" not in (each.path[0], path[0])]
        return (same or others or self.blocks)[-1]

    def _insert(self, before: _Block, path: KeyPath, body: str) -> _Block:
        """Comments that lead to the next table stay with it."""
        is_last = before is self.blocks[-1]
        block = _Block(path, body, "" if is_last else before.tail)
        before.tail = f"{before.tail}\n" if is_last else "\n"
        self.blocks.insert(self.blocks.index(before) + 1, block)
        return block

    def _remove(self, block: _Block) -> None:
        before = self.blocks[self.blocks.index(block) - 1]
        before.tail = (before.tail if before.tail.strip() else "") + block.tail
        self.blocks.remove(block)


def _places(old: list[Any], new: list[Any], known: Sequence[int | None]) -> list[int | None]:
    """Each new table's index among the old: as known, or else by its name, its position or its other keys."""
    places = list(known) or [None] * len(new)
    for likeness in (
        lambda keys: keys.get("name"),
        lambda keys: "lat" in keys and (keys["lat"], keys["lon"]),
        lambda keys: repr({**keys, "name": None}),
    ):
        free = {likeness(old[place]): place for place in reversed(range(len(old))) if place not in places}
        for index, keys in enumerate(new):
            if places[index] is None and likeness(keys):
                places[index] = free.pop(likeness(keys), None)
    return places


def _increasing(places: Sequence[int | None]) -> set[int]:
    """Those that can stay where they are in the text."""
    staying = [-1]
    for place in places:
        if place is not None and place > staying[-1]:
            staying.append(place)
    return set(staying[1:])


def _change_inline(listed: Array, old: list[Any], new: list[Any], places: Sequence[int | None]) -> None:
    staying = _increasing(places)
    for place in sorted(set(range(len(listed))) - staying, reverse=True):
        del listed[place]
    for index, (keys, found) in enumerate(zip(new, places, strict=True)):
        if found is not None and found in staying:
            _set_all(listed[index], _differences(old[found], keys))
        else:
            listed.insert(index, _inline(keys))


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    return {key: new.get(key) for key in {**new, **old} if old.get(key) != new.get(key)}


def _inline(keys: Mapping[str, Any]) -> Any:
    _set_all(table := tomlkit.inline_table(), keys)
    return table


def _set_all(table: Any, keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = _plain(value)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _dotted(path: KeyPath) -> str:
    return ".".join(tomlkit.key(key).as_string() for key in path)


def _path_of(header: Any) -> KeyPath:
    if not isinstance(header, dict) or not header:
        return ()
    ((key, inner),) = header.items()
    return (key, *_path_of(inner))


def _is_whole(text: str) -> bool:
    """Not cut off in a string or a list of several lines."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True
