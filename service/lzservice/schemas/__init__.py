"""The JSON documents that users write and read. They need no server."""
