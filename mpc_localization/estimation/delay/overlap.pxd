from mpc_localization.compiled cimport *
from mpc_localization.estimation.delay.fit cimport Fit

cdef Real merging_loss(Fit fit, Index k) except *
cdef Flag admit_misfit(Fit fit, Matrix data, Vector level, Flag may_raise) except *
