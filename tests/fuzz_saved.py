"""Damages each `*.kswap` in this folder in many ways, and opens it under a cap on memory.

A file must be refused with a `ValueError`, or open. What opens may raise an error when it is used,
but must not panic or crash. It prints how many were refused. The argument is the rounds for a file.
"""

import contextlib
import json
import random
import resource
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

import kswap

VALUES = [None, True, 0, -1, 1, 2**31, 2**70, 0.5, 1e300, "", "x", [], [[]], {"array": 0}]
VALUES += [{"float": ["nan"]}, {"tuple": []}, {"dict": []}]


def flipped(content):
    content = bytearray(content)
    for _ in range(random.randint(1, 4)):
        content[random.randrange(len(content))] = random.randrange(256)
    return bytes(content[: random.choice([None, None, random.randrange(len(content))])])


def places(node):
    for key in range(len(node)) if isinstance(node, list) else node:
        yield node, key
        if isinstance(node[key], list | dict):
            yield from places(node[key])


def damage(original, path):
    """Most changes keep the checksums right, and so reach the checks behind those."""
    if random.random() < 0.2:
        path.write_bytes(flipped(original.read_bytes()))
        return
    with zipfile.ZipFile(original) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    if random.random() < 0.6:
        document = json.loads(members["kswap.json"])
        node, key = random.choice(list(places(document)))
        node[key] = random.choice(VALUES)
        members["kswap.json"] = json.dumps(document)
    else:
        name, other = random.choices(list(members), k=2)
        members[name] = random.choice([flipped(members[name]), members[other]])
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def use(opened):
    repr(opened)
    if isinstance(opened, kswap.Coreset):
        return opened.merge(opened).points
    if hasattr(opened, "n_features_in_"):
        return opened.predict(np.ones((9, min(opened.n_features_in_, 99))))
    return None


kswap.KMeans(1).fit([[0]])
held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**30,) * 2)
warnings.simplefilter("ignore")
random.seed(0)
refused = 0
for original in sorted(Path().glob("*.kswap")) * int([*sys.argv, 200][1]):
    damage(original, path := Path("damaged"))
    try:
        opened = kswap.load(path)
    except ValueError:
        refused += 1
        continue
    # A panic is no `Exception`.
    with contextlib.suppress(Exception):
        use(opened)
print(refused)
