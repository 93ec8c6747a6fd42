"""Saved files, damaged at random, load as something that can be saved again or are refused."""

import json
import os
import random
from pathlib import Path

import pytest

import fasthedge as fh

SEEDS = range(int(os.environ.get("FASTHEDGE_RANDOM_FILES", "250")))
SAVED = json.loads(Path(__file__).with_name("version_1.json").read_text())
CONTRACTS = json.loads(Path(__file__).with_name("contracts.json").read_text())
OBJECTS = [each for file in (SAVED, CONTRACTS) for each in file["object"]["items"].values()]
ODD = [None, True, "", "inf", "\ud800", 0, -1, 5e-324, 1e308, 10**400, [], [[]], [1, [2]], {}]
ODD += [{"type": "empty", "shape": shape} for shape in ([0], [0, 10**30], [0, -1], [0] * 99)]


def places(node):
    """Each container in a document, with each of its keys."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage_values(document, rng):
    node, key = rng.choice(list(places(document)))
    other, other_key = rng.choice(list(places(rng.choice(OBJECTS))))
    if rng.random() < 0.15:
        del node[key]
    else:
        new = rng.choice([rng.choice(ODD), other[other_key], rng.choice(OBJECTS), [node[key]]])
        node[key] = json.loads(json.dumps(new))


def damage_bytes(content, rng):
    at, size = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 8, len(content)])
    new = rng.choice([b"", rng.randbytes(1), *map(str.encode, '"9-e.,[{')])
    return content[:at] + new + content[at + size :]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_file(seed, tmp_path):
    rng, path = random.Random(seed), tmp_path / "saved.json"
    for _ in range(8):
        document = json.loads(json.dumps(SAVED | {"object": rng.choice(OBJECTS)}))
        for _ in range(changes := rng.randint(0, 2)):
            damage_values(document, rng)
        content = json.dumps(document).encode()
        path.write_bytes(content if changes else damage_bytes(content, rng))
        try:
            found = fh.load(path)
        except fh.InputError:
            continue
        fh.save(found, path)
        assert fh.load(path) == found
