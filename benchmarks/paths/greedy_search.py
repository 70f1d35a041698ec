"""The baseline for the delay estimators: what one writes first, in plain NumPy."""

import numpy as np

from mpc_localization.radio import SPEED_OF_LIGHT, Paths, TransferFunction

OVERSAMPLING, MOST_PATHS, THRESHOLD = 8, 25, 12.0


class GreedySearch:
    """Takes the matched filter's highest peak, interpolates it, subtracts it, and repeats."""

    def estimate(self, snapshot: TransferFunction) -> Paths:
        """Until a peak is under 11 dB above the noise, which is read from the median."""
        residual = snapshot.response[0, 0].astype(complex)
        count, found = len(residual), []
        for _ in range(MOST_PATHS):
            power = np.abs(np.fft.ifft(residual, OVERSAMPLING * count)) ** 2
            top, noise = power.argmax(), np.median(power) / np.log(2)
            if power[top] < THRESHOLD * noise:
                break
            left, centre, right = power.take([top - 1, top, top + 1], mode="wrap")
            delay = (top + 0.5 * (left - right) / (left - 2 * centre + right)) / OVERSAMPLING
            tones = np.exp(-2j * np.pi * np.arange(count) * delay / count)
            residual -= tones * np.vdot(tones, residual) / count
            found.append((delay, centre / noise))
        delays, snr = np.reshape(sorted(found), (-1, 2)).T
        bandwidth_hz = snapshot.aperture.bandwidth_hz
        bin_m = SPEED_OF_LIGHT / bandwidth_hz
        return Paths(
            snapshot.time_s,
            snapshot.anchor,
            delays * bin_m,
            snr_db=10 * np.log10(snr),
            length_sigma_m=bin_m / np.sqrt(8 * np.pi**2 / 12 * snr),
            bandwidth_hz=bandwidth_hz,
        )
