"""Samples the model and the observations together, so that like is compared with like. It knows no session.

Metrics, fields and series all go through `comparison.compare`, in these steps:

    keep the cells and times that both have → average in space → average to `every` → anomaly → statistic
"""
