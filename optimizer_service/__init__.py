"""The optimizer service: sizes orders from draws that it pulls over gRPC."""
