"""The tools as a web service: OGC API - Processes."""
