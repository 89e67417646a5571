"""Records as protobuf messages and bytes, for the wire and the store alike. No gRPC."""
