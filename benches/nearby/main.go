// A stand-in for Tile38 where that cannot be installed: its two commands that the benchmark uses,
// on the protocol and R-tree libraries that Tile38 is built from, and nothing else.
package main

import (
	"bytes"
	"log"
	"math"
	"os"
	"strconv"
	"sync"

	"github.com/tidwall/redcon"
	"github.com/tidwall/rtree"
)

const radians = math.Pi / 180

func haversine(angle float64) float64 {
	half := math.Sin(angle / 2)
	return half * half
}

// toBox ranks a box of longitudes and latitudes by the great-circle distance to its nearest point.
func toBox(from [2]float64, cosLat float64, low, high [2]float64) float64 {
	clamp := func(lat float64) float64 { return min(max(lat, low[1]), high[1]) }
	if low[0] <= from[0] && from[0] <= high[0] {
		return haversine((clamp(from[1]) - from[1]) * radians)
	}
	across := haversine((low[0] - from[0]) * radians)
	at := func(lat float64) float64 {
		return haversine((lat-from[1])*radians) + cosLat*math.Cos(lat*radians)*across
	}
	if low == high {
		return at(low[1])
	}
	across = min(across, haversine((high[0]-from[0])*radians))
	if across >= 0.5 {
		return min(at(low[1]), at(high[1]))
	}
	// The latitude at which the nearer meridian comes closest.
	return at(clamp(math.Atan(math.Tan(from[1]*radians)/(1-2*across)) / radians))
}

// place reads the latitude and longitude that end both commands.
func place(args [][]byte) [2]float64 {
	lat, _ := strconv.ParseFloat(string(args[len(args)-2]), 64)
	lon, _ := strconv.ParseFloat(string(args[len(args)-1]), 64)
	return [2]float64{lon, lat}
}

func main() {
	var lock sync.RWMutex
	var tree rtree.RTreeG[string]
	log.Fatal(redcon.ListenAndServe(os.Args[1], func(conn redcon.Conn, command redcon.Command) {
		args := command.Args
		switch {
		case len(args) == 6 && bytes.Equal(args[0], []byte("SET")): // SET key id POINT lat lon
			lock.Lock()
			tree.Insert(place(args), place(args), string(args[2]))
			lock.Unlock()
			conn.WriteString("OK")
		case len(args) == 8 && bytes.Equal(args[0], []byte("NEARBY")): // NEARBY key LIMIT k IDS POINT lat lon
			k, _ := strconv.Atoi(string(args[3]))
			from, ids := place(args), make([]string, 0, k)
			cosLat := math.Cos(from[1] * radians)
			lock.RLock()
			tree.Nearby(
				func(low, high [2]float64, _ string, _ bool) float64 { return toBox(from, cosLat, low, high) },
				func(_, _ [2]float64, id string, _ float64) bool {
					ids = append(ids, id)
					return len(ids) < k
				},
			)
			lock.RUnlock()
			conn.WriteArray(2)
			conn.WriteInt(len(ids))
			conn.WriteArray(len(ids))
			for _, id := range ids {
				conn.WriteBulkString(id)
			}
		default:
			conn.WriteError("ERR unknown command")
		}
	}, nil, nil))
}
