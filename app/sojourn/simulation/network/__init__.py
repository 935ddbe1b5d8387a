"""The general engine: requests that follow routes through stations, on a calendar of events.

A pool with options is a network of one station. `program` builds the routes, `structures` lays out the state,
and `simulator` sets it up. The rest is compiled: `loop` takes the next event, `routing` moves a request on,
and `serving` runs a station.
"""
