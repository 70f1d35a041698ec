"""The constants of the delay estimators. Delays are in bins of 1 / bandwidth."""

import math

# The pulse
OVERSAMPLING = 4
# The closed form of the pulse is 0 / 0 on a bin; this far off, its slope still has eight digits.
OFF_BIN = 1e-5
# So is that of two pulses' correlation where they meet; closer than this, it is summed bin by bin.
SUMMED_WITHIN = 0.25

# Peaks
# A peak must be this many times as high as the sidelobe envelope of each other peak.
SIDELOBE_CLEARANCE = 1.5
MOST_PEAKS = 256
# A share of a power or a height that only keeps a divisor from zero.
TINY_SHARE = 1e-12

# The fit
# A pulse is linear in its delay over about this much of a bin.
LONGEST_STEP = 0.3
# Information (1 / bin^2) that stands in for "somewhere on this peak"; it damps weak paths' steps.
PEAK_INFORMATION = 6.0
MOST_STEPS = 12
# SNR * step^4 is about half the power that a step's linear model misses. A path may miss this
# share of one bin's residual power, which is less than fitting it takes away.
NEGLIGIBLE = 0.25
# An amplitude that the ridge has pulled to zero is not divided by less than this.
LEAST_SHRINKAGE = 1e-9

# Gains that vary as a power of the frequency
# Deviations of the exponents' mean, and of each from that.
COMMON_EXPONENT, OWN_EXPONENT, STEEPEST = 1.0, 0.5, 4.0
# The SNR of what a slope of 1 / f would leave over, from which it can pass for a path.
SLOPE_SHOWS = 4.0
# Bandwidth over carrier. From the second, a slope is tried without any sign of one.
NARROW, ALWAYS_WIDE = 0.125, 0.5
MOST_WIDE_WORK, MOST_TRIAL_WORK = 5e7, 3e6  # paths squared times tones

# Pruning
# Paths closer than this many bins explain the same peak.
NEIGHBOURS = 1.0
# Up to this many bins apart, two pulses are well described by a pulse's first two derivatives.
MERGEABLE = 0.5
# Energies of what a flat-band pulse's first derivative, and half its second, add to the pulse.
SLOPE_ENERGY, BEND_ENERGY = math.pi**2 / 3, math.pi**4 / 45
# A path with more than this many times the power of the signal around it is being cancelled.
# Two paths by themselves, and far enough apart, may truly be in opposite phase.
CANCELLED, CANCELLED_IN_PAIR, CLOSEST_PAIR = 1.5, 10.0, 0.2
# The level there then rises by this factor, and at least to this share of the signal.
MISFIT_GROWTH, LEAST_MISFIT = 10.0, 1e-4

# The background
# Reverberation in buildings falls by 1 / e over 10 to 40 ns, which is 3 to 12 m of path.
DECAYS_M = (3.0, 6.0, 12.0)
# A shorter decay would pass for a path, and one of much of the period for noise.
SHORTEST_DECAY_BINS, LONGEST_DECAY_SHARE = 2.0, 0.25
UPDATES = 7
# Log-likelihood by which dense multipath must beat noise alone. Chance gives this in under 1%.
DENSE_EVIDENCE = 5.0
# A multiplicative update cannot revive a zero, so each part restarts at this share of the noise.
SEED_SHARE = 0.01
LEAST_NOISE_SHARE = 0.3
# Deviations by which the quietest quarter of the bins must be too quiet for white noise.
QUIET_SIGMAS = 4.0
# The bins around the onset whose correlation is undone; elsewhere the level varies too slowly.
BLOCK_LEAD, BLOCK_SIZE = 12, 32
# No more than 40 dB of a bin is taken as predictable: real pulses are not that exact.
LOADING = 1e-4
ONSET_STEPS = 16  # to a bin

# The search
FEWEST_ROUNDS, MOST_ROUNDS = 2, 12
MOST_PATHS = 1000
MOST_PULSE_VALUES = 10_000_000  # paths times tones, where pulses are made from their tones
# For radios that run live, late crests of the dense multipath are not worth their time. Weak paths
# fill the list only up to this length. Clear ones, this far over the threshold for noise, get in
# unless they are faint beside the strongest; with more of them than that length, all do.
LIVE_TONES, LIVE_BANDWIDTH_HZ, LIVE_PATHS = 640, 2.5e9, 25
CLEAR, FAINT_SHARE = 1.5, 1e-3
# The first round takes the peaks within 10 dB of the strongest.
FIRST_SHARE = 0.1
# Of the false paths, for the start's second test.
SECOND_TEST_SHARE = 0.02
# A peak this many times its threshold may hide others, so another round follows it.
DECISIVE = 4.0
# A path stays until it falls to this share of the dense margin, lest it come and go by turns.
HYSTERESIS = 0.7
# A level that moves this much more in one bin than in another calls for a new fit.
RESHAPED = 30.0
TIGHT_TRIPLE = 1.5  # bins
# A peak this far over the noise is never left without a path.
AUDIBLE = 15.0
# The level is never put more than 90 dB under the strongest bin, so that clean data stays solvable.
DYNAMIC_RANGE = 1e-9
# Times that floor: so low that the first fit is plain least squares.
FIRST_LEVEL = 100.0
# A weak path may be a crest of the dense multipath, so up to this many times the level is handed
# back to it. With its crests gone, dense multipath keeps about TROUGH_SHARE of its power.
CREST, TROUGH_SHARE = 2.5, 0.25
# The delay and the complex amplitude take up this many complex samples.
SAMPLES_PER_PATH = 1.5

# Deviations in dense multipath
# The bound takes the dense level as known, but it is fitted, and up to 1 dB low among paths.
DENSE_WIDENING = 1.15
# Right behind the first path lie floor, ceiling and body echoes that are too close to resolve.
FIRST_PATH_WIDENING = 1.25
