"""Writes the files beside it. Needs numpy and pyarrow."""

import datetime
import decimal
import gzip
import json
import math
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

matrix = np.array([[1, -2, 3, 4], [5, 6, 7, 8]])
np.save("matrix.npy", matrix.astype("f4"))
np.save("fortran.npy", np.asfortranarray(matrix.astype(">f8")))
with gzip.GzipFile("integers.npy.gz", "wb", mtime=0) as file:
    np.save(file, matrix.astype("i2"))
fields = [("id", "U8"), ("lat", "f2"), ("lon", "f8"), ("open", "?")]
np.save("records.npy", np.array([("Zürich", 47.25, 8.5, True)], dtype=fields))

places = {
    "id": [1, 9007199254740993],
    "latitude": [48.85, -34.6],
    "longitude": [2.35, -58.38],
    "zip": ["01234", "NA"],
    "rate": [1.5, math.nan],
    "price": [decimal.Decimal("12.30"), None],
    "open": [True, None],
    "day": [datetime.date(2024, 2, 29), None],
    "seen": pa.array([1709208000000000001, None], pa.timestamp("ns", "UTC")),
    "tags": [["a", "b"], None],
    "owner": [{"name": "Zoë"}, None],
    "photo": [b"\0\1", None],
}
pq.write_table(pa.table(places), "places.parquet", row_group_size=1, store_schema=False)

wkb = struct.pack("<BIdd", 1, 1, 2.35, 48.85)
for name, geometry, about, compression in [
    ("wkb", wkb, {"encoding": "WKB"}, "zstd"),
    ("geoarrow", {"x": 2.35, "y": 48.85}, {"encoding": "point"}, "gzip"),
    ("projected", wkb, {"encoding": "WKB", "crs": {"type": "ProjectedCRS"}}, "lz4"),
]:
    geo = {"version": "1.1.0", "primary_column": "geom", "columns": {"geom": about}}
    table = pa.table({"name": ["Paris"], "geom": [geometry]}, metadata={"geo": json.dumps(geo)})
    pq.write_table(table, f"{name}.parquet", compression=compression)
