"""Writes zones.parquet. Needs geopandas and pyarrow."""

import geopandas

shapes = geopandas.GeoSeries.from_wkt(
    [
        "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 3 1, 3 3, 1 3, 1 1))",
        "MULTIPOLYGON Z (((8 8 1, 9 8 1, 9 9 1, 8 8 1)))",
    ]
)
frame = geopandas.GeoDataFrame({"name": ["ring", "hill"], "fee": [1.5, 2]}, geometry=shapes, crs="EPSG:4326")
frame.to_parquet("zones.parquet")
