"""From the files that people have to tidy series: unpack, decode, find the table, read, align, clean."""

from pipelines.ingest.data import SiteData, load_data
