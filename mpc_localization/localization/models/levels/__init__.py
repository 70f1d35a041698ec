"""The model of a signal level, which the filter, the survey and coverage share. In dB,

level = level at 1 m - exponent 10 log10(d / 1 m) - wall loss * walls crossed - floor loss
        + the BSSID's offset + the level map + its device's shadowing + noise
"""
