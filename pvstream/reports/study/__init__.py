"""The comparison of methods of Golestaneh, Pinson and Gooi (2016), on any history.

`hindcast` forecasts every day once. `experiment` has each of the `methods` draw trajectories from
those marginals and scores them. `claims`, `tables` and `page` say what came of it.
"""
