"""The methods that write points."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nigh._arrays import (
    Id,
    IdColumn,
    Ids,
    has_repeats,
    id_column,
    id_texts,
    is_one_id,
    matrix,
    numbers,
    row_ids,
)
from nigh._attributes import put_object
from nigh._filters import Region, Selection
from nigh._frames import Attributes, attribute_rows
from nigh._handle import Handle
from nigh._modes import method
from nigh._parts import Part, column_parts, item_parts
from nigh._records import WriteResult
from nigh.v1 import nigh_pb2 as pb

Lifetime = float | timedelta | np.timedelta64 | None


class Writes(Handle):
    @method
    async def upsert(
        self,
        coordinates: ArrayLike,
        ids: Ids,
        attributes: Attributes = None,
        *,
        ttl: Lifetime = None,
        expire_time: datetime | None = None,
        timeout: float | None = None,
    ) -> WriteResult:
        """Adds or replaces points. They are on disk when it returns.

        Give one point's coordinates, id and dict, or else a row of each for every point. If an id repeats,
        its last row wins. The points expire after `ttl` seconds, or at `expire_time`.

        A write of over 16 MiB, or of over 100,000 points with attributes, is split. It is then atomic only
        in parts: readers can see some of them, and an error says which rows are stored.
        """
        column = row_ids(ids)
        deadline = self._connection.deadline(timeout)
        coordinates = await self._placed(coordinates, "coordinates", deadline)
        points = _rows(coordinates, len(column), is_one_id(ids))
        in_order = has_repeats(column)
        if attributes is None and expire_time is None:
            head = self._head(pb.UpsertBatchRequest(), ttl)
            parts = column_parts(head, points, column)
            return await self._write(
                "UpsertBatch", pb.UpsertBatchResponse, parts, deadline, in_order=in_order
            )
        items = _points(column, points, attributes, is_one_id(ids), expire_time)
        parts = item_parts(self._head(pb.UpsertRequest(), ttl), pb.UpsertRequest.POINTS_FIELD_NUMBER, items)
        return await self._write("Upsert", pb.UpsertResponse, parts, deadline, in_order=in_order)

    @method
    async def update(
        self,
        coordinates: ArrayLike | None = None,
        *,
        ids: Ids,
        attributes: Attributes = None,
        only_if: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        region: Region | None = None,
        zone: Id | None = None,
        newer_by: str | None = None,
        create_missing: bool = False,
        ttl: Lifetime = None,
        expire_time: datetime | None = None,
        timeout: float | None = None,
    ) -> WriteResult:
        """Changes only the parts of points that are given. In a dict, None removes its key.

        In a frame, a missing value leaves its key as it is.

        A point is skipped unless, as it is stored, it passes the SQL condition `only_if` and lies in
        `region` or `zone`. With `newer_by`, it is skipped unless that attribute grows. An unknown point is
        skipped unless `create_missing` is set. The result's `skipped` has their rows.

        No other write comes between testing a point and changing it. It is split as `upsert` is.
        """
        column = row_ids(ids)
        deadline = self._connection.deadline(timeout)
        coordinates = await self._placed(coordinates, "coordinates", deadline)
        points = None if coordinates is None else _rows(coordinates, len(column), is_one_id(ids))
        selection: Selection = {"where": only_if, "parameters": parameters, "region": region, "zone": zone}
        condition = await self._filter(selection, deadline)
        request = pb.UpdateRequest(only_if=condition, newer_by=newer_by, create_missing=create_missing)
        items = _points(column, points, attributes, is_one_id(ids), expire_time)
        parts = item_parts(self._head(request, ttl), pb.UpdateRequest.POINTS_FIELD_NUMBER, items)
        return await self._write("Update", pb.UpdateResponse, parts, deadline, in_order=has_repeats(column))

    @method
    async def delete(self, ids: Ids, *, timeout: float | None = None) -> WriteResult:
        """Removes points, and ignores unknown ids. Over 100,000 ids are split, and atomic only in parts."""
        head = self._head(pb.DeleteRequest(), None)
        items = map(str.encode, id_texts(id_column(ids)))
        parts = item_parts(head, pb.DeleteRequest.IDS_FIELD_NUMBER, items)
        return await self._write("Delete", pb.DeleteResponse, parts, self._connection.deadline(timeout))

    @method
    async def delete_where(
        self, *, timeout: float | None = None, **selection: Unpack[Selection]
    ) -> WriteResult:
        """Removes the points that pass `where` and lie in `region` or `zone`, in one atomic write."""
        deadline = self._connection.deadline(timeout)
        body = self._head(pb.DeleteWhereRequest(filter=await self._filter(selection, deadline)), None)
        return await self._write("DeleteWhere", pb.DeleteWhereResponse, [Part(range(0), body)], deadline)

    def _head(self, request: Any, ttl: Lifetime) -> bytes:
        request.collection = self.name
        if ttl is not None:
            request.ttl.FromTimedelta(_lifetime(ttl))
        encoded: bytes = request.SerializeToString()
        return encoded


def _lifetime(ttl: float | timedelta | np.timedelta64) -> timedelta:
    if isinstance(ttl, np.timedelta64):
        return timedelta(seconds=float(ttl / np.timedelta64(1, "s")))
    return ttl if isinstance(ttl, timedelta) else timedelta(seconds=float(ttl))


def _rows(coordinates: ArrayLike, count: int, is_one: bool) -> NDArray[Any]:
    array = numbers(coordinates, "coordinates")
    points = matrix(array.reshape(1, -1) if is_one and array.ndim < 2 else array, "coordinates")
    if len(points) != count:
        raise ValueError(f"ids: got {count}, expected {len(points)}, one for each row of coordinates")
    return points


def _points(
    ids: IdColumn,
    coordinates: NDArray[Any] | None,
    attributes: Attributes,
    is_one: bool,
    expire_time: datetime | None,
) -> Iterator[bytes]:
    """Each point, encoded."""
    if expire_time is not None and expire_time.utcoffset() is None:
        raise ValueError("expire_time: got a time with no zone, expected one such as datetime.now(UTC)")
    rows = zip(id_texts(ids), attribute_rows(attributes, len(ids), is_one), strict=True)
    for row, (text, its_attributes) in enumerate(rows):
        point = pb.Point(id=text)
        if coordinates is not None:
            point.coordinates.extend(coordinates[row].astype(float).tolist())
        if its_attributes is not None:
            put_object(point.attributes, its_attributes, "attributes" if is_one else f"attributes[{row}]")
        if expire_time is not None:
            point.expire_time.FromDatetime(expire_time)
        yield point.SerializeToString()
