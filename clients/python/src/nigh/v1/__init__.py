"""The messages and stubs of nigh.proto, as protoc generates them."""
