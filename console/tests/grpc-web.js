// A page of another site, which calls nigh with a generated gRPC-Web client.

import { createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { SpatialIndexService } from "generated/nigh/v1/nigh_pb.js";

globalThis.tryCalls = async (baseUrl, key) => {
  const client = createClient(SpatialIndexService, createGrpcWebTransport({ baseUrl }));
  const seen = {};
  const options = {
    headers: { authorization: `Bearer ${key}` },
    onHeader: (headers) => {
      seen.warning ??= headers.get("nigh-warning");
    },
  };
  try {
    await client.createCollection({ name: "web", dimensions: 2 }, options);
    const changes = client.watch({ collection: "web" }, options)[Symbol.asyncIterator]();
    await changes.next();
    const points = [{ id: "a", coordinates: [3, 4], attributes: { free: true } }];
    await client.upsert({ collection: "web", points }, options);
    seen.entered = (await changes.next()).value.entered[0].point.attributes;
    const filter = { expression: "Free IS NULL" };
    for await (const { neighbors } of client.knn(
      { collection: "web", query: [0, 0], k: 1, filter },
      options,
    )) {
      seen.distance = neighbors[0].distance;
    }
    await client.deleteCollection({ name: "web" }, options);
    await changes.next();
  } catch (error) {
    seen.error = [error.code, error.details.length];
  }
  return seen;
};
