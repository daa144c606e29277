"""Filters against DuckDB, which is given the same expressions, and against Python's case folding."""

import json
import random
import re
from datetime import UTC, datetime, timedelta, timezone

import duckdb
import pytest

COLUMNS = {
    "id": "VARCHAR",
    "name": "VARCHAR",
    "tags": "VARCHAR[]",
    "place": "STRUCT(country VARCHAR, size STRUCT(people DOUBLE))",
    "seen": "TIMESTAMPTZ",
}


def moment(rng):
    time = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(milliseconds=250 * rng.randrange(-200, 200))
    return time.astimezone(timezone(timedelta(minutes=30 * rng.randrange(-20, 20)))).isoformat()


@pytest.fixture(scope="module")
def rows(nigh, places):
    rng = random.Random(0)
    rows = []
    for place in places[::8]:
        row = {
            "name": place["name"],
            "tags": place["timezone"].split("/")[: rng.randrange(3)] + [None] * (rng.random() < 0.1),
            "place": {"country": place["countrycode"], "size": {"people": place["population"]}},
            "seen": moment(rng),
        }
        rows.append({key: value for key, value in row.items() if rng.random() < 0.9})
    nigh.load("rows", "METRIC_EUCLIDEAN", ((id, [id % 200, id // 200], row) for id, row in enumerate(rows)))
    return rows


def text(value):
    return "'" + value.replace("'", "''") + "'"


def pattern(rng, name):
    letters = ["_" if rng.random() < 0.1 else letter for letter in name]
    start, end = sorted(rng.randrange(len(letters) + 1) for _ in "ab")
    return rng.choice([f"{''.join(letters[:end])}%", f"%{''.join(letters[start:end])}%", "".join(letters)])


def condition(rng, places, depth):
    if depth > 0:
        parts = [condition(rng, places, depth - 1) for _ in "ab"]
        return f"{rng.choice(['', 'NOT '])}({rng.choice([' AND ', ' OR ']).join(parts)})"
    place = rng.choice(places)
    operator = rng.choice(["=", "=", "<>", "<", ">="])
    maybe = rng.choice(["", "NOT "])
    tag = text(rng.choice(place["timezone"].split("/")))
    return rng.choice(
        [
            f"{maybe}({tag} {operator} ANY(tags))",
            f"{maybe}({tag} {operator} ALL(tags))",
            f"place.country {operator} {text(place['countrycode'])}",
            f"place.size.people {maybe}BETWEEN {place['population']} AND {place['population'] * 2}",
            f"place.size.people IS {maybe}NULL",
            f"name {maybe}LIKE {text(pattern(rng, place['name']))}",
            f"name {maybe}LIKE {text(pattern(rng, place['name']).replace('a', '!a'))} ESCAPE '!'",
            f"seen {operator} TIMESTAMP {text(moment(rng))}",
            f"id() {maybe}IN ('{rng.randrange(9000)}', '{rng.randrange(9000)}')",
            f"id() {operator} '{rng.randrange(9000)}'",
        ]
    )


def test_random_filters_agree_with_duckdb(nigh, rows, places, tmp_path):
    file = tmp_path / "rows.json"
    file.write_text(json.dumps([{"id": str(id), **row} for id, row in enumerate(rows)]))
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    database.execute("CREATE TABLE rows AS FROM read_json(?, columns = ?)", [str(file), COLUMNS])
    rng = random.Random(1)
    selective = 0
    for depth in [0, 0, 1, 2] * 100:
        expression = condition(rng, places, depth)
        theirs = expression.replace("TIMESTAMP '", "TIMESTAMPTZ '").replace("id()", "id")
        # DuckDB takes a missing list for an empty one. In the standard and in PostgreSQL it gives NULL.
        theirs = re.sub(r"\('\S+' \S+ (ANY|ALL)\(tags\)\)", r"if(tags IS NULL, NULL, \g<0>)", theirs)
        expected = database.execute(f"SELECT id::INT FROM rows WHERE {theirs} ORDER BY 1").fetchall()
        assert nigh.passing("rows", expression=expression) == [id for (id,) in expected], expression
        selective += 0 < len(expected) < len(rows)
    assert selective > 250


def test_ilike_folds_case_as_python_does(nigh, places):
    names = sorted({name for place in places for name in place["alternatenames"] if name})
    unusual = [name for name in names if name.casefold() != name.lower()]
    names = sorted({*names[::50], *unusual})
    nigh.load("names", "METRIC_EUCLIDEAN", ((id, [id, 0], {"name": it}) for id, it in enumerate(names)))
    folded = [name.casefold() for name in names]
    rng = random.Random(2)
    for name in rng.sample(names, 100) + rng.sample(unusual, 50):
        word = rng.choice([name.upper(), name.swapcase()])
        escaped = word.replace("!", "!!").replace("%", "!%").replace("_", "!_")
        found = nigh.passing("names", expression="name ILIKE :it ESCAPE '!'", parameters={"it": escaped})
        assert found == [id for id, it in enumerate(folded) if it == word.casefold()], word
