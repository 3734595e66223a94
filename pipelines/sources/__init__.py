"""Fetches prices, weather and measurements from services, and reads them back as they were known at a time.

Writing: `fetching` works out which `spans` of time are missing. It asks the source's module in `providers`,
which calls the service through `clients`. `screening` checks the reply, the `archive` stores it, and `health`
reports the outcome. `live` appends a sensor's live readings to the same archive.

Reading, which is offline: `reading` joins a series' `files` and archives, and `issues` picks, among the
revisions of a value, the one that was known at a given time.
"""
