"""M/G/1 whose server speeds up when its workload exceeds a threshold, and stays fast until it is empty.

Source: J. Bae, S. Kim and E. Y. Lee, "A P_lambda^M-policy for an M/G/1 queueing system".
Methods page: docs/methods/workload_threshold.md.

Every module uses this notation, in which * is convolution.

    lam     the arrival rate (the paper's nu)
    B, G    one customer's work, and its survival function G(x) = P(B > x)
    rho     lam E[B], the load at the slow speed, which is 1
    theta   the threshold (the paper's lambda)
    M       the fast speed
    H       the scale function of the slow queue, which solves H = 1 + lam G * H

`work` holds G as a piecewise polynomial. `scale_function` and `tilting` make the equation for H stable,
`slow_phase` solves it, and `solver` draws the time averages from that. `workload` gives the workload's law.

Wait and sojourn, which the paper lacks: `customer` reduces them to the chance that the server is still slow,
`arrivals` gives the states that it starts from, `lattice` computes it, and `extrapolation` removes the
lattice's error. `search` finds the quantiles of all three distributions.
"""
