"""A user's edge list as a graph."""

import csv
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.base.files import read_text
from drinkfit.stochastic.graphs import check_graph_size

MAX_BYTES = 100_000_000
_Rows = list[tuple[int, list[str]]]
_HEADERS = ("source target", "from to", "ego alter", "node1 node2", "nodea nodeb", "id1 id2", "person1 person2")
_NUMBER = re.compile(r"(\d+)(\.0*)?")
_CURE = "Write the names of two nodes on each line, as in: ann,bob"
_TOP = 20  # lines in which a header may stand


def read_edges(path: str | os.PathLike[str]) -> Any:
    """Read an edge list as a NetworkX graph: two nodes a line, parted by a comma, semicolon, tab, bar or spaces.

    Lines that start with # or % are comments. A header such as `source,target` is skipped, and so is any header over
    numbered nodes. A line that names one node twice adds the node without a contact. The lines' order does not matter.

    Args:
        path: The file.

    Returns:
        An undirected graph whose nodes are the names as text, for `network`.
    """
    import networkx as nx

    path = Path(path)
    rows = _body(_rows(path), path)
    pairs = []
    for number, fields in rows:
        if len(fields) < 2 or not all(fields[:2]):
            raise InputError(f"{path}, line {number}: '{shorten(' '.join(fields), 60)}' is not an edge. {_CURE}")
        pairs.append((_name(fields[0]), _name(fields[1])))
    if not pairs:
        raise InputError(f"{path}: there are no edges. {_CURE}")
    nodes = sorted({node for pair in pairs for node in pair}, key=lambda name: (len(name), name))
    check_graph_size(len(nodes), len(pairs))
    for doubt in _doubts(rows, pairs, nodes):
        warn(f"{path}, {doubt}")
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pair for pair in pairs if pair[0] != pair[1])
    return graph


def _doubts(rows: _Rows, pairs: list[tuple[str, str]], nodes: list[str]) -> Iterator[str]:
    """Yield what may have been read otherwise than it was meant."""

    def place(node: str) -> str:
        number = next(number for (number, _), pair in zip(rows, pairs, strict=True) if node in pair)
        return f"line {number}: '{shorten(node, 40)}'"

    if wide := next((number for number, fields in rows if len(fields) > 2), None):
        yield f"line {wide}: only two fields of a line are read, and every edge counts the same."
    words = [node for node in nodes if not node.isdecimal()]
    if 0 < len(words) < len(nodes) / 2:
        yield f"{place(words[0])} is read as a node, though most nodes are numbers. Correct it if it is not one."
    if pairs[0][0] in words and len(pairs) > 1 and all(set(pairs[0]).isdisjoint(pair) for pair in pairs[1:]):
        yield f"{place(pairs[0][0])} is read as a node. If that line is a header, write it as source,target."
    seen: dict[str, str] = {}
    for node in words:
        if (other := seen.setdefault(node.casefold().strip(". "), node)) != node:
            yield f"{place(node)} and '{shorten(other, 40)}' are read as two nodes. If they are one, spell them alike."
            break


def _name(field: str) -> str:
    return number[1] if (number := _NUMBER.fullmatch(field)) else field


def _rows(path: Path) -> _Rows:
    text = (
        unicodedata.normalize("NFKC", read_text(path, max_bytes=MAX_BYTES)).replace("\u200b", "").replace("\ufeff", "")
    )
    if text.lstrip().startswith(("<", "{", "[", "graph [", "*")):
        raise InputError(f"{path}: this is not an edge list. Convert it, as with NetworkX's write_edgelist. {_CURE}")
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), 1)
        if not line.lstrip().startswith(("#", "%", "sep=", "```"))
    ]
    lines = [(n, line) for n, line in lines if line.strip()]
    sample = [re.sub(r'"[^"]*"|\{.*\}', "x", line.strip(" ")) for _, line in lines[:1000]]
    mark = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), " ")
    rows = []
    for number, line in lines:
        try:
            if '"' in line:
                fields = next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True, strict=True))
            else:
                fields = line.split(None if mark == " " else mark)
        except csv.Error:
            raise InputError(f"{path}, line {number}: its quotes do not pair up. {_CURE}") from None
        fields = [field.strip() for field in fields]
        while fields and fields[-1] in ("", "{}"):  # NetworkX writes {} for an edge without data
            fields.pop()
        if any(field.strip("-") for field in fields):
            rows.append((number, fields))
    used = {i for _, fields in rows for i, field in enumerate(fields) if field}
    return [(number, [field for i, field in enumerate(fields) if i in used]) for number, fields in rows]


def _body(rows: _Rows, path: Path) -> _Rows:
    """Drop the header and what stands above it, and put the columns that it names first."""
    for place, (_, header) in enumerate(rows[:_TOP]):
        words = [re.sub(r"[\W_]", "", field.lower()) for field in header]
        for names in map(str.split, _HEADERS):
            if set(names) <= set(words):
                ends = [words.index(name) for name in names]
                order = [*ends, *(i for i, word in enumerate(words) if i not in ends and word)]
                body = [(number, fields) for number, fields in rows[place + 1 :] if fields != header]
                for number, fields in body:
                    if len(fields) > len(header):
                        raise InputError(f"{path}, line {number}: it has more fields than the header. {_CURE}")
                return [(number, [fields[i] if i < len(fields) else "" for i in order]) for number, fields in body]
    numbered = [len(fields) > 1 and all(map(_NUMBER.fullmatch, fields[:2])) for _, fields in rows]
    first = numbered.index(True) if True in numbered else 0
    is_header = all(numbered[first:]) and not any(_NUMBER.fullmatch(f) for _, row in rows[:first] for f in row[:2])
    return rows[first:] if is_header and first < _TOP else rows
