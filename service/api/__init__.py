"""The HTTP API. `gateway` admits a request, `routing` parses it, and one module a resource answers it."""
