"""`network`: requests that follow routes through several stations.

`steps` and `spec` read a system, and `flows` adds up what each class asks of each station. `stability` finds
the station that saturates first. `product_form` has the exact means, from `open_queue` and `closed`, and
`line` the exact sojourn of stations in a row. `simulator` plays everything else.
"""
