"""The methods for zones."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nigh._arrays import Ids, has_repeats, id_column, id_texts, is_one_id, matrix, row_ids, vector
from nigh._attributes import put_object
from nigh._columns import join, read_all
from nigh._connection import Deadline
from nigh._filters import Geometry, Shape, geometry_of, to_shape
from nigh._frames import Attributes, attribute_rows
from nigh._handle import Handle
from nigh._modes import Batches, method, stream
from nigh._parts import item_parts, query_parts
from nigh._records import WriteResult, Zone, read_zone
from nigh.v1 import nigh_pb2 as pb


class Zones(Handle):
    @method
    async def upsert_zones(
        self,
        shapes: Shape | Geometry | Iterable[Shape | Geometry],
        ids: Ids,
        attributes: Attributes = None,
        *,
        great_circles: bool = False,
        timeout: float | None = None,
    ) -> WriteResult:
        """Adds or replaces zones. Give one zone's shape, id and dict, or else one of each for every zone.

        `great_circles` sets that for every shape, as `Shape` does for one.

        It is split as `upsert` is, and is then atomic only in parts.
        """
        column = row_ids(ids)
        is_one = is_one_id(ids)
        deadline = self._connection.deadline(timeout)
        given: Any = shapes
        await self._placed(geometry_of(given), "the shapes' coordinates", deadline)
        if not is_one and isinstance(given, str | bytes | dict):
            raise TypeError("shapes: got one shape for many ids, expected a list of shapes")
        each = [given] if is_one else list(given.geometry if hasattr(given, "columns") else given)
        if len(each) != len(column):
            raise ValueError(f"ids: got {len(column)}, expected {len(each)}, one for each shape")

        def items() -> Iterator[bytes]:
            rows = zip(id_texts(column), each, attribute_rows(attributes, len(each), is_one), strict=True)
            for row, (text, shape, its_attributes) in enumerate(rows):
                zone = pb.Zone(id=text, shape=to_shape(shape, f"shapes[{row}]"))
                zone.shape.great_circles |= great_circles
                if its_attributes is not None:
                    put_object(zone.attributes, its_attributes, f"attributes[{row}]")
                yield zone.SerializeToString()

        head = pb.UpsertZonesRequest(collection=self.name).SerializeToString()
        parts = item_parts(head, pb.UpsertZonesRequest.ZONES_FIELD_NUMBER, items())
        in_order = has_repeats(column)
        return await self._write("UpsertZones", pb.UpsertZonesResponse, parts, deadline, in_order=in_order)

    @method
    async def delete_zones(self, ids: Ids, *, timeout: float | None = None) -> WriteResult:
        """Removes zones, and ignores unknown ids."""
        head = pb.DeleteZonesRequest(collection=self.name).SerializeToString()
        items = map(str.encode, id_texts(id_column(ids)))
        parts = item_parts(head, pb.DeleteZonesRequest.IDS_FIELD_NUMBER, items)
        return await self._write(
            "DeleteZones", pb.DeleteZonesResponse, parts, self._connection.deadline(timeout)
        )

    @stream
    def zones(
        self, ids: Ids | None = None, *, shapes: bool = True, timeout: float | None = None
    ) -> Batches[Zone]:
        """The zones with these ids, or all of them, in id order."""
        request = pb.ListZonesRequest(ids=zone_ids(ids), without_shapes=not shapes)
        return self._stream("ListZones", request, self._connection.deadline(timeout), _zones)

    @method
    async def locate(self, position: ArrayLike, *, timeout: float | None = None) -> list[str]:
        """The ids of the zones that hold a position, in id order."""
        deadline = self._connection.deadline(timeout)
        position = await self._placed(position, "position", deadline)
        zones, _ = await self._locate([vector(position, "position")], deadline)
        return list(zones)

    @method
    async def locate_batch(
        self, positions: ArrayLike, *, timeout: float | None = None
    ) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """The zones that hold each row of `positions`: ids and offsets.

        Those of row i are at `offsets[i]:offsets[i + 1]`.
        """
        deadline = self._connection.deadline(timeout)
        return await self._locate(await self._placed(positions, "positions", deadline), deadline)

    async def _locate(
        self, positions: ArrayLike, deadline: Deadline
    ) -> tuple[NDArray[Any], NDArray[np.int64]]:
        head = self._encode_read(pb.LocateRequest())
        parts = await self._read_parts(
            "Locate",
            query_parts(head, pb.LocateRequest.QUERIES_FIELD_NUMBER, matrix(positions, "positions")),
            deadline,
            lambda answer, part: read_all(answer, len(part), numeric_ids=False),
        )
        _, zones, offsets = join([piece for part in parts for piece in part])
        return zones, offsets


def zone_ids(ids: Ids | None) -> list[str]:
    """For a request in which none stands for all."""
    if ids is None:
        return []
    if texts := list(id_texts(id_column(ids, "zones"))):
        return texts
    raise ValueError("zones: got no ids, expected some, or None for all")


def _zones(message: bytes) -> Iterable[Zone]:
    return map(read_zone, pb.ListZonesResponse.FromString(message).zones)
