import com.google.protobuf.Struct;
import com.google.protobuf.Value;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Status;
import io.grpc.StatusException;
import java.util.List;
import java.util.concurrent.TimeUnit;
import nigh.v1.*;
import nigh.v1.SpatialIndexServiceGrpc.SpatialIndexServiceBlockingV2Stub;

/** Stores some places in nigh and queries them. */
public class Main {
  static final String NAME = "example-java";

  public static void main(String[] args) throws Exception {
    var address = System.getenv().getOrDefault("NIGH_ADDRESS", "127.0.0.1:50051");
    var channel = Grpc.newChannelBuilder(address, InsecureChannelCredentials.create()).build();
    var nigh = SpatialIndexServiceGrpc.newBlockingV2Stub(channel);
    nigh.createCollection(
        CreateCollectionRequest.newBuilder().setName(NAME).setMetric(Metric.METRIC_HAVERSINE).build());
    try {
      query(nigh);
    } finally {
      nigh.deleteCollection(DeleteCollectionRequest.newBuilder().setName(NAME).build());
      channel.shutdown().awaitTermination(5, TimeUnit.SECONDS);
    }
  }

  static Struct open(boolean is) {
    return Struct.newBuilder().putFields("open", Value.newBuilder().setBoolValue(is).build()).build();
  }

  static Point.Builder place(String id, double longitude, double latitude) {
    return Point.newBuilder().setId(id).addCoordinates(longitude).addCoordinates(latitude);
  }

  static void query(SpatialIndexServiceBlockingV2Stub nigh) throws Exception {
    nigh.upsert(
        UpsertRequest.newBuilder()
            .setCollection(NAME)
            .addPoints(place("eiffel", 2.2945, 48.8584).setAttributes(open(true)))
            .addPoints(place("louvre", 2.3376, 48.8606).setAttributes(open(true)))
            .addPoints(place("orsay", 2.3266, 48.86).setAttributes(open(false)))
            .build());

    var knn =
        nigh.knn(
            KnnRequest.newBuilder()
                .setCollection(NAME)
                .addAllQuery(List.of(2.3522, 48.8566))
                .setK(2)
                .setFilter(Filter.newBuilder().setExpression("open = :open").setParameters(open(true)))
                .build());
    while (knn.hasNext()) {
      for (var neighbor : knn.read().getNeighborsList()) {
        System.out.printf("knn: %s %.0f m%n", neighbor.getPoint().getId(), neighbor.getDistance());
      }
    }

    var nearest = nigh.nearest();
    for (var at : List.of(List.of(2.29, 48.85), List.of(2.32, 48.86))) {
      nearest.write(NearestRequest.newBuilder().setCollection(NAME).addAllQuery(at).build());
    }
    nearest.halfClose();
    while (nearest.hasNext()) {
      System.out.println("nearest: " + nearest.read().getNeighbor().getPoint().getId());
    }

    try {
      nigh.count(CountRequest.newBuilder().setCollection("no-such-collection").build());
    } catch (StatusException error) {
      if (error.getStatus().getCode() != Status.Code.NOT_FOUND) {
        throw error;
      }
      System.out.println("error: NOT_FOUND");
    }
  }
}
