"""Changing a plan's TOML one key at a time, with its comments and its layout kept."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Comment, Table, Whitespace

from rigctl.errors import InputError, KeyPath
from rigctl.kinds import parse_plan
from rigctl.model.plan import Plan
from rigctl.schema.keys import FAMILIES, Key, keys_of
from rigctl.text_files import literal_paths, parse_toml, resolve

_GONE = "__removed__"
_GONE_TABLE = re.compile(rf"^[ \t]*\[.*\n((?:[ \t]*(?:#.*)?\n)*){_GONE} = true\n\n?", re.MULTILINE)


def with_value(text: str, path: KeyPath, value: Any) -> str:
    """None removes the key. A path that ends just past a list of tables adds one."""
    document = tomlkit.parse(literal_paths(text if text.endswith("\n") else text + "\n"))
    parent: Any = document
    for step, following in pairwise(path):
        if isinstance(step, str) and step not in parent:
            if value is None:
                return text
            _put(parent, step, tomlkit.aot() if isinstance(following, int) else tomlkit.table())
        parent = parent[step]
    last = path[-1]
    if value is None:
        _remove(parent, last)
    elif isinstance(last, int):
        parent.append(_item(value, not isinstance(parent, AoT)))
        if isinstance(parent, AoT) and len(parent) > 1:
            parent[-1].trivia.indent = "\n"
            for remark in _take_remarks(parent[-2]):
                parent[-1].add(remark)
    elif last in parent and not isinstance(parent[last], Table):
        parent[last] = _item(value, True)
    else:
        _put(parent, last, _item(value, bool(value)))
    return _GONE_TABLE.sub(r"\1", tomlkit.dumps(document))


def with_kind(text: str, path: KeyPath, key: Key, kind: str) -> str:
    """Make a stage or a shape another kind, with the keys that the two share."""
    tag, kinds = FAMILIES[key.type]
    kept = {tag, *(shared.name for shared in keys_of(kinds[kind], key.noise))}
    for name in value_at(parse_toml(text, "plan"), path).keys() - kept:
        text = with_value(text, (*path, name), None)
    return with_value(text, (*path, tag), kind)


def value_at(data: Any, path: KeyPath) -> Any:
    for step in path:
        data = data[step]
    return data


def moved(text: str, old: Path, new: Path) -> str:
    """Return the text for another folder, from which its relative paths lead to the same files."""
    if old.resolve() == new.resolve():
        return text
    for path, name in _files(parse_toml(text, "plan"), ()):
        if (target := resolve(name, old)) != resolve(name, new):
            try:
                name = os.path.relpath(target.resolve(), new.resolve())
            except ValueError:  # on another drive
                name = str(target.resolve())
            text = with_value(text, path, Path(name).as_posix())
    return text


def text_of(plan: Plan, folder: Path) -> str:
    """Return the plan's own text if it still says the same, and else a fresh one."""
    try:
        if parse_plan(plan.text, folder=folder) == plan:
            return plan.text
    except InputError:
        pass
    return written(plan.to_dict())


def written(data: Mapping[str, Any]) -> str:
    return tomlkit.dumps(_pruned(data))


def _pruned(value: Any) -> Any:
    """Drop empty lists and tables, which the form could only extend inline."""
    if isinstance(value, Mapping) and "count" in value:  # a range reads best on one line
        return _item(value, True)
    if isinstance(value, Mapping):
        items = {name: _pruned(item) for name, item in value.items()}
        return {name: item for name, item in items.items() if item not in ([], {})}
    return [_pruned(item) for item in value] if isinstance(value, list) else value


def _files(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _files(item, (*path, step))
    elif isinstance(value, str) and path[-1] == "file":
        yield path, value


def _item(value: Any, inline: bool) -> Any:
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.inline_table() if inline else tomlkit.table()
    for name, item in value.items():
        table[name] = _item(item, True)
    return table


def _take_remarks(table: Any) -> list[Comment | Whitespace]:
    """Take the comments at a table's end, which introduce the next table and must stay by it."""
    remarks: list[Comment | Whitespace] = []
    body = table.value.body if isinstance(table, Table) else []
    while body and isinstance(item := body[-1][1], Comment | Whitespace):
        remarks.insert(0, item)
        body.pop()
    return remarks


def _put(table: Any, name: str, item: Any) -> None:
    table.pop(name, None)
    remarks = _take_remarks(table)
    table[name] = item
    for remark in remarks:
        table.add(remark)


def _remove(parent: Any, step: str | int) -> None:
    if isinstance(step, str) and step not in parent:
        return
    if not isinstance(table := parent[step], Table):
        del parent[step]
        return
    # To the parser, the comments above the next table are this one's. So it is emptied and marked,
    # and only its heading is cut from the text.
    remarks = _take_remarks(table)
    table.clear()
    table[_GONE] = True
    for remark in remarks:
        table.add(remark)
