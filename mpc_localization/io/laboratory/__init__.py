"""What laboratories save: Touchstone sweeps, MATLAB matrices and Wi-Fi CSI."""
