"""Stores some places in nigh and queries them."""

import os

import grpc
import numpy as np
from nigh.v1 import nigh_pb2 as pb
from nigh.v1.nigh_pb2_grpc import SpatialIndexServiceStub

NAME = "example-python"


def main(nigh: SpatialIndexServiceStub) -> None:
    places = [
        pb.Point(id="eiffel", coordinates=[2.2945, 48.8584], attributes={"open": True}),
        pb.Point(id="louvre", coordinates=[2.3376, 48.8606], attributes={"open": True}),
        pb.Point(id="orsay", coordinates=[2.3266, 48.86], attributes={"open": False}),
    ]
    nigh.Upsert(pb.UpsertRequest(collection=NAME, points=places))

    is_open = pb.Filter(expression="open = :open", parameters={"open": True})
    request = pb.KnnRequest(collection=NAME, query=[2.3522, 48.8566], k=2, filter=is_open)
    for message in nigh.Knn(request):
        for neighbor in message.neighbors:
            print(f"knn: {neighbor.point.id} {neighbor.distance:.0f} m")

    queries = [[2.29, 48.85], [2.32, 48.86]]
    for answer in nigh.Nearest(pb.NearestRequest(collection=NAME, query=at) for at in queries):
        print(f"nearest: {answer.neighbor.point.id}")

    try:
        nigh.Count(pb.CountRequest(collection="no-such-collection"))
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        print("error: NOT_FOUND")

    # With no filter or max_distance, and at least k points, every query has k neighbors.
    rows, k = np.array(queries), 2
    batch = list(nigh.KnnBatch(pb.KnnBatchRequest(collection=NAME, queries=rows.ravel(), k=k)))
    ids = np.concatenate([np.array(message.ids) for message in batch]).reshape(-1, k)
    meters = np.concatenate([np.array(message.distances) for message in batch]).reshape(-1, k)
    print("batch:", ids.tolist(), meters.round().tolist())


if __name__ == "__main__":
    with grpc.insecure_channel(os.environ.get("NIGH_ADDRESS", "127.0.0.1:50051")) as channel:
        stub = SpatialIndexServiceStub(channel)
        stub.CreateCollection(pb.CreateCollectionRequest(name=NAME, metric=pb.METRIC_HAVERSINE))
        try:
            main(stub)
        finally:
            stub.DeleteCollection(pb.DeleteCollectionRequest(name=NAME))
