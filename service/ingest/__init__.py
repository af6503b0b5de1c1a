"""Market data as people save it, turned into times and values."""

from service.ingest.errors import IngestError
from service.ingest.names import csv_header
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.reader import Upload, read_upload

__all__ = ["IngestError", "ReadLimits", "ReadOptions", "Upload", "csv_header", "read_upload"]
