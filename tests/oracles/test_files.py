"""The file readers against GDAL, openpyxl, laspy and plyfile, on files that those write."""

import datetime
import io
import json
import os
import random
import sqlite3
import uuid
import zipfile
from pathlib import Path

import geopandas
import laspy
import numpy as np
import openpyxl
import plyfile
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

SAMPLES = Path(__file__).parents[1] / "data" / "people"


@pytest.fixture(scope="module")
def towns(places):
    some = places[::100]
    columns = {key: [place[key] for place in some] for key in ["name", "population"]}
    at = [shapely.Point(place["longitude"], place["latitude"]) for place in some]
    return geopandas.GeoDataFrame(columns, geometry=at, crs=4326)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def coordinates(points):
    return [point["coordinates"] for point in points]


def column(points, name):
    return [point.get("attributes", {}).get(name) for point in points]


@pytest.mark.parametrize("name", ["t.shp", "t.shp.zip", "t.gpkg", "t.kml", "t.kmz", "t.gpx"])
def test_places_are_as_gdal_reads_them(imported, towns, tmp_path, name):
    written = tmp_path / name.replace("kmz", "kml")
    driver = {".gpkg": "GPKG", ".kml": "KML", ".gpx": "GPX"}.get(written.suffix, "ESRI Shapefile")
    towns.to_file(written, driver=driver, **({"GPX_USE_EXTENSIONS": "YES"} if driver == "GPX" else {}))
    if name == "t.kmz":
        zipped(tmp_path / name, {"doc.kml": written.read_bytes(), "files/icon.png": b""})
    theirs = geopandas.read_file(written, layer=0)
    ours = imported(tmp_path / name)
    assert coordinates(ours) == shapely.get_coordinates(theirs.geometry).tolist()
    assert column(ours, "name") == list(towns["name"])
    assert column(ours, "population") == list(towns["population"])
    assert ours[0]["metric"] == "haversine"


@pytest.mark.parametrize("name", ["points.shp", "points.gpkg", "points.kml", "points.gpx"])
def test_small_files_are_as_gdal_reads_them(imported, name):
    theirs = geopandas.read_file(SAMPLES / name, layer=0)
    assert coordinates(imported(SAMPLES / name)) == shapely.get_coordinates(theirs.geometry).tolist()


def test_a_shapefile_keeps_its_types_and_its_projection(imported, tmp_path):
    columns = {"long": [2**53 + 1, 2], "real": [0.1, None], "flag": [True, False], "zip": ["01000", "2"]}
    at = [shapely.Point(448_000.5, 5_411_000.25, 35), shapely.Point(1, 2, 3)]
    geopandas.GeoDataFrame(columns, geometry=at, crs=32631).to_file(tmp_path / "t.shp")
    first, second = imported(tmp_path / "t.shp")
    assert (first["metric"], first["coordinates"]) == ("euclidean", [448_000.5, 5_411_000.25, 35])
    assert first["attributes"] == {"long": str(2**53 + 1), "real": 0.1, "flag": True, "zip": "01000"}
    assert second["attributes"] == {"long": "2", "flag": False, "zip": "2"}


@pytest.mark.parametrize("has_cpg", [True, False])
@pytest.mark.parametrize("encoding, text", [("cp1251", "Городская библиотека"), ("cp932", "東京都の図書館")])
def test_a_shapefile_in_a_legacy_encoding(imported, tmp_path, encoding, text, has_cpg):
    frame = geopandas.GeoDataFrame({"name": [text]}, geometry=[shapely.Point(1, 2)], crs=4326)
    frame.to_file(tmp_path / "t.shp", encoding=encoding)
    if not has_cpg:
        (tmp_path / "t.cpg").unlink()
    assert column(imported(tmp_path / "t.shp"), "name") == [text]


def test_a_deleted_record_takes_its_shape_with_it(imported, towns, tmp_path):
    towns[:3].to_file(tmp_path / "t.shp")
    table = bytearray((tmp_path / "t.dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little")] = ord("*")
    (tmp_path / "t.dbf").write_bytes(table)
    theirs = geopandas.read_file(tmp_path / "t.shp")
    ours = imported(tmp_path / "t.shp")
    assert len(ours) == 2 and column(ours, "name") == list(theirs["name"])
    assert coordinates(ours) == shapely.get_coordinates(theirs.geometry).tolist()


@pytest.mark.parametrize("name, driver", [("z.shp", "ESRI Shapefile"), ("z.kml", "KML")])
def test_zones_are_as_gdal_reads_them(command, countries, tmp_path, name, driver):
    wanted = ["Italy", "South Africa", "Kyrgyzstan", "United Arab Emirates", "Oman", "Greece"]
    shapes = [
        shapely.geometry.shape(it["geometry"]) for it in countries if it["properties"]["name"] in wanted
    ]
    # An island with a lake, in a lake.
    shapes.append(
        shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 8, 8) | shapely.box(2, 2, 7, 7) - shapely.box(3, 3, 6, 6)
    )
    geopandas.GeoDataFrame(geometry=shapes, crs=4326).to_file(tmp_path / name, driver=driver)
    collection = uuid.uuid4().hex
    ran = command("zones", "import", collection, tmp_path / name, "--number-rows")
    assert ran.returncode == 0, ran.stderr
    features = json.loads(command("zones", "export", collection, "--format", "geojson").stdout)["features"]
    ours = [shapely.geometry.shape(it["geometry"]) for it in sorted(features, key=lambda it: int(it["id"]))]
    theirs = geopandas.read_file(tmp_path / name).geometry
    assert len(ours) == 7 and all(shapely.equals_exact(shapely.normalize(ours), theirs.normalize()))
    assert "not a Point; `nigh zones import`" in command("import", collection, tmp_path / name).stderr


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_as_openpyxl_reads_it(imported, places, tmp_path):
    keys = ["name", "latitude", "longitude", "population"]
    rows = [
        ["Places"],
        [],
        [None, *keys],
        *([None, *(place[key] for key in keys)] for place in places[::100]),
    ]
    path = workbook(tmp_path / "t.xlsx", {"Notes": [["From GeoNames"]], "Places": rows})
    theirs = list(openpyxl.load_workbook(path)["Places"].iter_rows(min_row=4, min_col=2, values_only=True))
    ours = imported(path)
    assert coordinates(ours) == [[longitude, latitude] for _, latitude, longitude, _ in theirs]
    assert [point["attributes"] for point in ours] == [
        {"name": row[0], "population": row[3]} for row in theirs
    ]


def test_the_cells_of_a_sheet_keep_their_meaning(command, imported, tmp_path):
    cells = {
        "day": (datetime.date(2026, 1, 31), "2026-01-31"),
        "time": (datetime.datetime(2026, 1, 31, 12, 30), "2026-01-31T12:30:00"),
        "zip": ("01000", "01000"),
        "note": ('two\n"lines", here', 'two\n"lines", here'),
        "guard": ("'=1", "'=1"),
        "flag": (True, True),
        "large": (1e20, 1e20),
    }
    rows = [["x", "y", *cells], [1, 2, *(cell for cell, _ in cells.values())]]
    path = workbook(tmp_path / "t.xlsx", {"Good": rows, "Bad": [*rows, ["far", 2]]})
    assert '"Good", "Bad" all have coordinates; choose with --sheet' in command("import", "c", path).stderr
    assert imported(path, "--sheet", "good")[0]["attributes"] == {key: it for key, (_, it) in cells.items()}
    assert 'row 3, column "x"' in command("import", "c", path, "--sheet", 2).stderr


@pytest.mark.parametrize("version, point_format", [("1.2", 0), ("1.2", 3), ("1.4", 6), ("1.4", 8)])
def test_a_scan_is_as_laspy_reads_it(imported, tmp_path, version, point_format):
    rng = np.random.default_rng(1)
    scan = laspy.create(point_format=point_format, file_version=version)
    scan.header.offsets, scan.header.scales = [448_000, 5_411_000, 0], [0.001, 0.001, 0.01]
    scan.x, scan.y, scan.z = (rng.uniform(0, 999, (3000, 3)) + scan.header.offsets).T
    scan.intensity, scan.classification = rng.integers(0, 65536, 3000), rng.integers(0, 20, 3000)
    scan.write(tmp_path / "t.las")
    for path in [tmp_path / "t.las", SAMPLES / "points.las"]:
        theirs, ours = laspy.read(path), imported(path)
        assert coordinates(ours) == theirs.xyz.tolist()
        for name in ["intensity", "classification"]:
            assert column(ours, name) == np.asarray(theirs[name]).tolist()


@pytest.mark.parametrize("style", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
def test_a_mesh_is_as_plyfile_reads_it(imported, tmp_path, style):
    rng = np.random.default_rng(1)
    vertices = np.zeros(500, [("x", "f4"), ("y", "f4"), ("z", "f8"), ("red", "u1")])
    for name in vertices.dtype.names:
        vertices[name] = rng.uniform(0, 255, 500)
    faces = np.array([([0, 1, 2],)], [("vertex_indices", "i4", 3)])
    elements = [plyfile.PlyElement.describe(faces, "face"), plyfile.PlyElement.describe(vertices, "vertex")]
    plyfile.PlyData(elements, **style).write(tmp_path / "t.ply")
    for path in [SAMPLES / "points.ply", tmp_path / "t.ply"]:
        theirs, ours = plyfile.PlyData.read(path)["vertex"], imported(path)
        assert coordinates(ours) == np.column_stack([theirs[axis] for axis in "xyz"]).tolist()
    assert column(ours, "red") == theirs["red"].tolist()


def test_an_archive_gives_its_one_table_or_the_one_named(command, imported, tmp_path):
    table = "stop_lat,stop_lon\n2,1\n"
    one = zipped(tmp_path / "one.zip", {"README.txt": "", "a/t.csv": table, "__MACOSX/a/._t.csv": ""})
    assert coordinates(imported(one)) == [[1, 2]]
    timetable = zipped(tmp_path / "gtfs.zip", {"agency.txt": "", "stops.txt": table})
    assert f"Try: nigh import c {timetable}" in command("import", "c", timetable).stderr
    assert coordinates(imported(timetable, "--entry", "stops.txt")) == [[1, 2]]


@pytest.mark.parametrize("name", ["t.csv", "xl/workbook.xml"])
def test_an_archive_may_not_expand_without_limit(command, tmp_path, name):
    path = zipped(tmp_path / "t.zip", {name: b" " * 100_000_000})
    assert "expands to over 200 times" in command("import", "c", path).stderr


@pytest.mark.parametrize("kind", ["points", "zones", "workbook"])
def test_no_damage_to_a_part_of_an_archive_crashes_the_import(command, towns, tmp_path, kind):
    path = tmp_path / "t.shp.zip"
    if kind == "workbook":
        workbook(path, {"a": [["x", "y", "day"], [1, 2, datetime.date(2026, 1, 31)]]})
    else:
        some = towns[:2]
        (
            some.set_geometry(shapely.buffer(some.geometry, 1, quad_segs=1)) if kind == "zones" else some
        ).to_file(path)
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    names = [name for name in parts if name.endswith(("shp", "shx", "dbf", "sheet1.xml", "Strings.xml"))]
    rng = random.Random(1)
    refused = 0
    rounds = int(os.environ.get("NIGH_TEST_DAMAGES", 100))
    for _ in range(rounds):
        name = rng.choice(names)
        part = bytearray(parts[name])
        for _ in range(rng.randint(1, 3)):
            part[rng.randrange(len(part))] = rng.choice([rng.randrange(256), rng.choice(part)])
        zipped(path, {**parts, name: bytes(part)})
        words = (
            ["zones", "import", "damaged", path] if kind == "zones" else ["import", "c", path, "--dry-run"]
        )
        refused += command(*words).returncode
    assert 0 < refused < rounds


@pytest.mark.parametrize("page", ["437", "850", "CP852", "OEM 865"])
def test_a_shapefile_in_a_code_page_of_dos(imported, tmp_path, page):
    frame = geopandas.GeoDataFrame({"name": ["Zürich"]}, geometry=[shapely.Point(1, 2)], crs=4326)
    frame.to_file(tmp_path / "t.shp", encoding=f"cp{page[-3:]}")
    (tmp_path / "t.cpg").write_text(page)
    assert b"Z\x81rich" in (tmp_path / "t.dbf").read_bytes()
    assert column(imported(tmp_path / "t.shp"), "name") == ["Zürich"]


def test_a_hole_that_touches_its_outline_is_a_hole(command, tmp_path):
    shape = shapely.Polygon(shapely.box(0, 0, 9, 9).exterior, [shapely.box(7, 7, 9, 9).exterior])
    geopandas.GeoDataFrame(geometry=[shape], crs=4326).to_file(tmp_path / "t.shp")
    theirs = geopandas.read_file(tmp_path / "t.shp").geometry[0]
    assert command("zones", "import", "touching", tmp_path / "t.shp").returncode == 0
    for x, y in [(8, 8), (1, 1)]:
        is_inside = bool(command("locate", "touching", "--at", f"{x},{y}").stdout)
        assert is_inside == shapely.contains_xy(theirs, x, y) == (x == 1)


def test_withheld_points_are_left_out_and_counted(command, tmp_path):
    for version, point_format in [("1.2", 1), ("1.4", 6)]:
        scan = laspy.create(point_format=point_format, file_version=version)
        scan.x, scan.y, scan.z = [1, 2, 3], [0, 0, 0], [0, 0, 0]
        scan.withheld = [1, 0, 1]
        scan.write(tmp_path / "t.las")
        ran = command("import", "withheld", tmp_path / "t.las", "--dry-run")
        assert "left out 2 points" in ran.stderr and "would import 1 point;" in ran.stderr


@pytest.mark.parametrize("name", ["t.parquet", "t.npy", "t.ply"])
def test_a_narrow_float_is_exact_as_a_coordinate_and_shortest_as_an_attribute(imported, tmp_path, name):
    types = [("x", "f4"), ("y", "f4"), ("stars", "f4"), ("half", "f4" if name == "t.ply" else "f2")]
    rows = np.array([(4.1, 0.1, 4.1, 0.3)], types)
    if name == "t.parquet":
        pq.write_table(pa.table({key: rows[key] for key, _ in types}), tmp_path / name)
    elif name == "t.npy":
        np.save(tmp_path / name, rows)
    else:
        plyfile.PlyData([plyfile.PlyElement.describe(rows, "vertex")]).write(tmp_path / name)
    [point] = imported(tmp_path / name)
    assert point["coordinates"] == [float(np.float32(4.1)), float(np.float32(0.1))]
    assert point["attributes"] == {"stars": 4.1, "half": 0.3}


def test_nested_values_in_parquet_are_read_as_those_at_the_top(imported, tmp_path):
    noon = datetime.datetime(2026, 3, 1, 12)
    kinds = {"local": pa.timestamp("us"), "nanos": pa.timestamp("ns", "UTC"), "stars": pa.float32()}
    values = {"local": noon, "nanos": noon, "stars": 4.1}
    columns = {"x": [1.0], "y": [2.0], "group": pa.array([values], pa.struct(kinds))}
    for key, kind in kinds.items():
        columns[key] = pa.array([values[key]], kind)
        columns[f"list_{key}"] = pa.array([[[values[key]]]], pa.list_(pa.list_(kind)))
        columns[f"map_{key}"] = pa.array([[("a", values[key])]], pa.map_(pa.string(), kind))
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    found = imported(tmp_path / "t.parquet")[0]["attributes"]
    expected = {"local": "2026-03-01T12:00:00", "nanos": "2026-03-01T12:00:00Z", "stars": 4.1}
    assert found["group"] == expected
    for key, value in expected.items():
        assert [found[key], found[f"list_{key}"], found[f"map_{key}"]] == [value, [[value]], {"a": value}]


def test_a_geopackage_keeps_its_types_and_gives_the_layer_that_suits(command, imported, tmp_path):
    path = tmp_path / "a file?#%41.gpkg"
    columns = {
        'say "hi"; --': ["Zürich", None],
        "long": [2**53 + 1, 2],
        "stars": np.array([4.1, 2], "f4"),
        "flag": [True, False],
    }
    at = [shapely.Point(1, 2, 3), shapely.Point(4, 5, 6)]
    geopandas.GeoDataFrame(columns, geometry=at, crs=4326).to_file(path, layer='my "shops"')
    areas = geopandas.GeoDataFrame({"id": [0, 0]}, geometry=[shapely.box(0, 0, 2, 3)] * 2, crs=4326)
    areas.to_file(path, layer="areas")
    before = path.read_bytes()
    expected = {'say "hi"; --': "Zürich", "long": str(2**53 + 1), "stars": 4.1, "flag": True, "geometry_z": 3}
    assert imported(path)[0]["attributes"] == expected
    assert imported(zipped(tmp_path / "t.zip", {"t.gpkg": before}))[0]["attributes"] == expected
    assert "imported 2 zones" in command("zones", "import", "packaged", path).stderr
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 2

    areas.to_file(path, layer="more")
    assert '"areas", "more"; choose with --layer' in command("zones", "import", "packaged", path).stderr
    assert command("zones", "import", "packaged", path, "--layer", "more", "--id", "fid").returncode == 0


def test_a_geopackage_that_is_open_elsewhere_has_its_latest_changes(imported, towns, tmp_path):
    towns[:3].to_file(tmp_path / "t.gpkg", SPATIAL_INDEX="NO")
    editor = sqlite3.connect(tmp_path / "t.gpkg", isolation_level=None)
    editor.executescript("PRAGMA journal_mode = WAL; UPDATE t SET name = 'new'")
    assert column(imported(tmp_path / "t.gpkg"), "name") == ["new"] * 3
    editor.close()


def test_no_damage_and_no_view_in_a_geopackage_crashes_or_hangs_the_import(command, towns, tmp_path):
    path = tmp_path / "t.gpkg"
    towns[:20].to_file(path, SPATIAL_INDEX="NO")
    whole = path.read_bytes()
    used = [at for at, byte in enumerate(whole) if byte]
    rng = random.Random(2)
    refused = 0
    for _ in range(100):
        damaged = bytearray(whole)
        for at in rng.sample(used, 5):
            damaged[at] = rng.randrange(256)
        path.write_bytes(damaged)
        refused += command("import", "c", path, "--dry-run").returncode
    assert 0 < refused < 100

    path.write_bytes(whole)
    endless = (
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT i AS geom FROM n WHERE i = 0"
    )
    with sqlite3.connect(path) as database:
        database.executescript(f"DROP TABLE t; CREATE VIEW t AS {endless}")
    assert "view" in command("import", "c", path, "--dry-run").stderr
