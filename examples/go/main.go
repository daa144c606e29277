// Stores some places in nigh and queries them.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	pb "example/gen/nigh/v1"
)

const name = "example-go"

func main() {
	address := cmp.Or(os.Getenv("NIGH_ADDRESS"), "127.0.0.1:50051")
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := run(ctx, pb.NewSpatialIndexServiceClient(conn)); err != nil {
		log.Fatal(err)
	}
}

func open(is bool) *structpb.Struct {
	return &structpb.Struct{Fields: map[string]*structpb.Value{"open": structpb.NewBoolValue(is)}}
}

func run(ctx context.Context, nigh pb.SpatialIndexServiceClient) error {
	_, err := nigh.CreateCollection(ctx, &pb.CreateCollectionRequest{Name: name, Metric: pb.Metric_METRIC_HAVERSINE})
	if err != nil {
		return err
	}
	defer nigh.DeleteCollection(ctx, &pb.DeleteCollectionRequest{Name: name})

	_, err = nigh.Upsert(ctx, &pb.UpsertRequest{Collection: name, Points: []*pb.Point{
		{Id: "eiffel", Coordinates: []float64{2.2945, 48.8584}, Attributes: open(true)},
		{Id: "louvre", Coordinates: []float64{2.3376, 48.8606}, Attributes: open(true)},
		{Id: "orsay", Coordinates: []float64{2.3266, 48.86}, Attributes: open(false)},
	}})
	if err != nil {
		return err
	}

	knn, err := nigh.Knn(ctx, &pb.KnnRequest{
		Collection: name, Query: []float64{2.3522, 48.8566}, K: 2,
		Filter: &pb.Filter{Expression: "open = :open", Parameters: open(true)},
	})
	if err != nil {
		return err
	}
	for {
		message, err := knn.Recv()
		if err == io.EOF {
			break
		} else if err != nil {
			return err
		}
		for _, neighbor := range message.Neighbors {
			fmt.Printf("knn: %s %.0f m\n", neighbor.Point.Id, neighbor.Distance)
		}
	}

	nearest, err := nigh.Nearest(ctx)
	if err != nil {
		return err
	}
	for _, at := range [][]float64{{2.29, 48.85}, {2.32, 48.86}} {
		// If it fails, Recv tells why.
		_ = nearest.Send(&pb.NearestRequest{Collection: name, Query: at})
		answer, err := nearest.Recv()
		if err != nil {
			return err
		}
		fmt.Println("nearest:", answer.GetNeighbor().GetPoint().GetId())
	}
	if err := nearest.CloseSend(); err != nil {
		return err
	}

	_, err = nigh.Count(ctx, &pb.CountRequest{Collection: "no-such-collection"})
	if status.Code(err) != codes.NotFound {
		return err
	}
	fmt.Println("error: NOT_FOUND")
	return nil
}
