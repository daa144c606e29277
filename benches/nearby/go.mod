module nearby

go 1.21

require (
	github.com/tidwall/redcon v1.6.4
	github.com/tidwall/rtree v1.10.0
)

require (
	github.com/tidwall/btree v1.1.0 // indirect
	github.com/tidwall/geoindex v1.7.0 // indirect
	github.com/tidwall/match v1.1.1 // indirect
)
