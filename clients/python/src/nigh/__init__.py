"""A client for nigh, the server for exact nearest-neighbor search.

    import nigh

    client = nigh.connect("127.0.0.1:50051")
    cloud = client.create("cloud", dimensions=3)
    cloud.upsert(points, ids=np.arange(len(points)))
    distances, ids = cloud.knn_batch(queries, k=10, numeric_ids=True)

`nigh.aio` has the same for asyncio, and `nigh.sklearn` connects it to scikit-learn.
"""

from nigh import aio
from nigh._blocking import Client, Collection, connect
from nigh._errors import (
    Aborted,
    AlreadyExists,
    Cancelled,
    DeadlineExceeded,
    Error,
    FailedPrecondition,
    Internal,
    InvalidArgument,
    NighWarning,
    NotFound,
    OutOfRange,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
    Unimplemented,
)
from nigh._filters import Ball, Box, Shape
from nigh._frames import to_frame
from nigh._modes import Stream
from nigh._records import (
    Change,
    Cluster,
    CollectionInfo,
    Event,
    Metric,
    Neighbor,
    Node,
    Point,
    WriteResult,
    Zone,
    ZoneLimits,
)

__all__ = [
    "Aborted",
    "AlreadyExists",
    "Ball",
    "Box",
    "Cancelled",
    "Change",
    "Client",
    "Cluster",
    "Collection",
    "CollectionInfo",
    "DeadlineExceeded",
    "Error",
    "Event",
    "FailedPrecondition",
    "Internal",
    "InvalidArgument",
    "Metric",
    "Neighbor",
    "NighWarning",
    "Node",
    "NotFound",
    "OutOfRange",
    "PermissionDenied",
    "Point",
    "ResourceExhausted",
    "Shape",
    "Stream",
    "Unauthenticated",
    "Unavailable",
    "Unimplemented",
    "WriteResult",
    "Zone",
    "ZoneLimits",
    "aio",
    "connect",
    "to_frame",
]
