// Stores some places in nigh and queries them.

import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import type { Struct } from "./gen/google/protobuf/Struct";
import type { ProtoGrpcType } from "./gen/nigh";
import type { KnnResponse__Output } from "./gen/nigh/v1/KnnResponse";
import type { NearestResponse__Output } from "./gen/nigh/v1/NearestResponse";

const definition = loadSync("../../proto/nigh/v1/nigh.proto", { defaults: true, oneofs: true, longs: Number });
const { SpatialIndexService } = (grpc.loadPackageDefinition(definition) as unknown as ProtoGrpcType).nigh.v1;
const nigh = new SpatialIndexService(process.env.NIGH_ADDRESS ?? "127.0.0.1:50051", grpc.credentials.createInsecure());
const collection = "example-node";

const open = (boolValue: boolean): Struct => ({ fields: { open: { boolValue } } });

/** Makes a call with one answer, as a promise. */
const call = <Answer>(start: (done: grpc.requestCallback<Answer>) => void) => promisify(start)();

async function query(): Promise<void> {
  const points = [
    { id: "eiffel", coordinates: [2.2945, 48.8584], attributes: open(true) },
    { id: "louvre", coordinates: [2.3376, 48.8606], attributes: open(true) },
    { id: "orsay", coordinates: [2.3266, 48.86], attributes: open(false) },
  ];
  await call((done) => nigh.upsert({ collection, points }, done));

  const filter = { expression: "open = :open", parameters: open(true) };
  const knn: AsyncIterable<KnnResponse__Output> = nigh.knn({ collection, query: [2.3522, 48.8566], k: 2, filter });
  for await (const { neighbors } of knn) {
    for (const { point, distance } of neighbors) console.log(`knn: ${point?.id} ${distance.toFixed()} m`);
  }

  const nearest = nigh.nearest();
  nearest.write({ collection, query: [2.29, 48.85] });
  nearest.end({ collection, query: [2.32, 48.86] });
  for await (const { neighbor } of nearest as AsyncIterable<NearestResponse__Output>) {
    console.log(`nearest: ${neighbor?.point?.id}`);
  }

  await call((done) => nigh.count({ collection: "no-such-collection" }, done)).catch((error: grpc.ServiceError) => {
    if (error.code !== grpc.status.NOT_FOUND) throw error;
    console.log("error: NOT_FOUND");
  });
}

async function main(): Promise<void> {
  await call((done) => nigh.createCollection({ name: collection, metric: "METRIC_HAVERSINE" }, done));
  try {
    await query();
  } finally {
    await call((done) => nigh.deleteCollection({ name: collection }, done));
  }
}

void main().finally(() => nigh.close());
