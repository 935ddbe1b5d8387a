"""M^X/M/1 with two service rates, switched with hysteresis by the number present.

Source: F.-H. Liu and J.-W. Tseng, "Bilevel hysteretic service rate control for bulk arrival queue",
Computers & Industrial Engineering 37 (1999), 269-272. Methods page: docs/methods/hysteretic_rate.md.

Every module uses this notation.

    lam     the rate of batches, whose size X has the mean m and the generating function X(z)
    mu, nu  the slow and the fast service rate
    K, N    the server turns fast when the number present exceeds N, and slow when it falls to K

The number present: `slow` solves the slow states, `stationary` adds the fast ones and gives the measures, and
`counts` makes the distribution.

Wait and sojourn, which the paper lacks: `times` writes their transform as that of a server that is always
fast plus a correction. `tagged` defines the correction and computes it by a recursion, `ballot` is a shortcut
for single arrivals, and `beyond_threshold` adds the customers who join far from the server. `correction`
chooses among these, and `interpolation` saves most of their evaluations.
"""
